#pragma once

#include <cstddef>
#include <vector>

#include "routing/copying/hedger.hpp"
#include "routing/copying/read_order.hpp"
#include "routing/copying/replica_lags.hpp"

namespace keyway {

/// Takes a read to one replica, and on to the others after a failure or a miss. It passes over
/// those that are behind, and waits for one only when no other answers.
class ReplicaReader {
 public:
  struct Rules {
    ReadPolicy policy = ReadPolicy::prefer;
    std::size_t prefer = 0;
    /// A miss is the answer.
    bool takes_miss = false;
    bool repairs = true;
    /// Zero is off.
    Duration hedge{};
  };

  /// `route` owns this and the other arguments.
  ReplicaReader(Route& route, Replicas replicas, const Rules& rules, const ReplicaLags& lags,
                const Repairer& repairer, const RouteContext& context)
      : replicas_(replicas),
        rules_(rules),
        lags_(lags),
        repairer_(repairer),
        context_(context),
        order_(route, replicas, rules.policy, rules.prefer, context),
        hedger_(route, rules.hedge, rules.takes_miss, context) {}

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

  Replicas replicas_;
  Rules rules_;
  const ReplicaLags& lags_;
  const Repairer& repairer_;
  RouteContext context_;
  ReadOrder order_;
  Hedger hedger_;
};

}  // namespace keyway
