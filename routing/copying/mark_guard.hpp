#pragma once

#include <chrono>
#include <deque>
#include <string>

#include "routing/copying/replica_set.hpp"

namespace keyway {

/// Makes up for marks that a full server evicts too soon.
///
/// Until a replica that has missed a write is replayed, only the marks on the others keep processes
/// that still use it from copying its old item to them. So each such mark is looked at when that
/// time is over. If it is gone, and the item beside it is not the write's, that item goes too.
class MarkGuard {
 public:
  explicit MarkGuard(const ReplicaSet& replicas)
      : replicas_(replicas), context_(replicas.context), wakeup_(context_.background) {}

  /// Returns at once. `write` has been taken by the replica `marked`, and missed by `missing`.
  void guard(const Call& write, std::size_t marked, std::size_t missing);

 private:
  struct Guarded {
    Time due;
    Directives directives;
    std::uint64_t version;
    Route* marked;
    Route* missing;
    std::string key;
  };

  Detached run();
  Detached check(Guarded write);

  const ReplicaSet& replicas_;
  const RouteContext& context_;
  /// Oldest first.
  std::deque<Guarded> guarded_;
  bool running_ = false;
  Wakeup wakeup_;
};

}  // namespace keyway
