#pragma once

#include <cstddef>
#include <vector>

#include "routing/copying/hedger.hpp"
#include "routing/copying/read_order.hpp"

namespace keyway {

/// Takes a read to one replica, and on to the others after a failure or a miss. It passes over
/// those that are behind, and waits for one only when no other answers.
class ReplicaReader {
 public:
  enum class OnMiss : std::uint8_t { next, miss };

  struct Rules {
    ReadPolicy policy = ReadPolicy::prefer;
    std::size_t prefer = 0;
    OnMiss on_miss = OnMiss::next;
    bool repairs = true;
    /// Zero is off.
    std::chrono::milliseconds hedge{0};
  };

  ReplicaReader(const ReplicaSet& replicas, const Rules& rules)
      : replicas_(replicas),
        rules_(rules),
        order_(replicas, rules.policy, rules.prefer),
        hedger_(replicas.route, rules.hedge, rules.on_miss == OnMiss::miss) {}

  /// As Route::send, for a read.
  void send(Call& call) { read(call); }

  /// Whether it asks for a token that is only worth having from the authority. A binary get has a
  /// CAS token in its reply whether or not the client wants one, so a follower's will do. See
  /// exchange_token.
  static bool needs_authority(const Request& read) {
    return read.recache || (read.want.cas && (read.command != Command::get || read.want.ttl));
  }

 private:
  using Places = std::vector<Route*, transit::Allocator<Route*>>;

  Detached read(Call& call);
  Async<Reply> go_on(const Call& call, Subcall& attempt, std::size_t first, bool has_asked);
  bool may_hedge(const Call& read, std::size_t replica, std::size_t hedge) const;
  void start(Subcall& attempt, const Request& read, std::size_t replica, std::size_t hedge);
  Async<Reply> read_behind(Subcall& attempt, std::uint64_t replicas);
  Async<Reply> repair(Subcall& read, Route& source, const Places& empty);

  const ReplicaSet& replicas_;
  Rules rules_;
  ReadOrder order_;
  Hedger hedger_;
};

}  // namespace keyway
