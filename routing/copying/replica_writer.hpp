#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "routing/copying/settler.hpp"

namespace keyway {

/// Carries a write to all replicas of a key. The first that answers is the authority: it decides
/// each write that depends on the stored item, and the others follow. A replica that misses a write
/// forgets the key before the write is acknowledged.
class ReplicaWriter {
 public:
  struct Rules {
    std::size_t min_acks = 1;
    /// No replica but the first may decide.
    bool first_only = false;
    /// Other processes write to the same replicas. See config::is_shared.
    bool shared = false;
    /// Equal for the writers of all workers that have the same replicas.
    std::uint64_t identity = 0;
  };

  /// `route` owns this, the replicas and the repairer.
  ReplicaWriter(Route& route, Replicas replicas, const Rules& rules, const Repairer& repairer,
                const RouteContext& context);

  /// As Route::send, for a write.
  void send(Call& call);

 private:
  Detached write_all(Call& call);
  Subcalls broadcast(const Request& write, const Directives& directives) const;
  Async<bool> note_misses(Subcalls& calls, const Versions& versions);
  void mark_as_missed(Call& write) const;

  Async<Reply> write_conditional(const Call& call);
  Async<Reply> count(Subcall& write);
  Async<Reply> decide(Subcall& write, Reply earlier);
  /// Returns how many replicas have the write, unless the authority has lost it meanwhile.
  Async<std::optional<std::size_t>> follow(const Call& write, const Reply& decided,
                                           Replicas replicas, bool is_alone);
  Reply acknowledged(Reply reply, std::optional<std::size_t> acks) const;

  Replicas replicas_;
  Rules rules_;
  const Repairer& repairer_;
  RouteContext context_;
  /// Cumulative writes of one key go to the first replica together, and are followed once.
  bool counts_together_;
  Followers followers_;
  Settler settler_;
};

}  // namespace keyway
