#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "routing/copying/trailer.hpp"
#include "routing/core/key_lock.hpp"

namespace keyway {

/// Carries a write to all replicas of a key. The first that answers is the authority: it decides
/// each write that depends on the stored item, and the others follow. A replica that misses a write
/// forgets the key before the write is acknowledged, or with a Trailer, counts as behind until
/// then.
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
    /// The replica whose CAS tokens clients are likeliest to have.
    std::size_t prefer = 0;
    /// If set, writes are answered at `min_acks`. See Trailer::Rules::most_bytes.
    std::optional<std::size_t> trailing_bytes;
  };

  /// `route` owns this and the other arguments.
  ReplicaWriter(Route& route, Replicas replicas, const Rules& rules, const ReplicaLags& lags,
                const Repairer& repairer, const RouteContext& context);

  /// As Route::send, for a write.
  void send(Call& call);

 private:
  using Decision = Repairer::Decision;

  Detached write_all(Call& call);
  Async<Reply> write_early(const Call& call);
  void ask_for_version(Request& write) const;
  Subcalls broadcast(const Request& write, const Directives& directives) const;
  Async<void> note_misses(Subcalls& calls, const Versions& versions);
  void mark_as_missed(Call& write) const;
  Reply acknowledged(Reply reply, std::optional<std::size_t> acks) const;

  // In replica_writer_conditional.cpp.
  Async<Reply> write_conditional(const Call& call);
  Async<Decision> count(Subcall& write);
  Async<Reply> decide(Subcall& write, Reply earlier);
  Async<Decision> decide_at(std::size_t authority, Subcall& write, bool unsure) const;
  /// Returns how many replicas have the write, unless the authority has lost it meanwhile.
  Async<std::optional<std::size_t>> follow(const Call& write, const Reply& decided,
                                           Replicas replicas, KeyLock* counting);

  Replicas replicas_;
  Rules rules_;
  const ReplicaLags& lags_;
  const Repairer& repairer_;
  RouteContext context_;
  bool keep_order_;
  Followers followers_;
  Settler settler_;
  std::optional<Trailer> trailer_;
};

}  // namespace keyway
