#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "routing/copying/replica_write.hpp"

namespace keyway {

/// Has the replicas of a key carry out a write. The first that is not away is the authority: it
/// decides each write that depends on the stored item, and the others follow.
class ReplicaWriter {
 public:
  /// `prefer` is the replica whose CAS tokens clients are likeliest to have.
  ReplicaWriter(const ReplicaSet& replicas, std::size_t min_acks, std::size_t prefer,
                std::optional<EarlyAnswers> early);

  /// As Route::send, for a write.
  void send(Call& call);

 private:
  using Decision = Repairer::Decision;

  ReplicaWrite::Ptr begin(WriteScope& scope) {
    return ReplicaWrite::Ptr(new ReplicaWrite(home_, scope));
  }
  Async<Reply> write_plain(WriteScope& scope);
  Async<Reply> write_conditional(WriteScope& scope);
  bool is_final(WriteScope& write, std::size_t replica, const Reply& failure) const;
  Async<Decision> count(WriteScope& scope);
  Async<Reply> decide(WriteScope& scope, Reply earlier);
  Async<Decision> decide_at(std::size_t authority, Subcall& write, bool unsure) const;
  Async<void> take_followers_token(Call& write) const;

  const ReplicaSet& replicas_;
  std::size_t prefer_;
  /// Equal for the writers of all workers that have the same replicas.
  std::uint64_t identity_ = 0;
  bool keep_order_;
  ReplicaWrite::Home home_;
};

}  // namespace keyway
