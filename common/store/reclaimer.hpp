#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <mutex>
#include <optional>
#include <span>

#include "common/store/page_pool.hpp"
#include "common/store/shard.hpp"

namespace keyway::store {

/// Decides which shard gives memory back, and how. The queues run across all shards, so memory
/// goes wherever the writes are. Any thread may call it, holding no shard's lock: it takes one at
/// a time, for one segment.
class Reclaimer {
 public:
  Reclaimer(const LogContext& context, std::span<const std::unique_ptr<Shard>> shards, bool evict)
      : pool_(context.pool), turns_(context.turns), shards_(shards), evict_(evict) {}

  /// The sole right to gather a large share of the pages. Two writes that each held a part of
  /// what either needs would both fail.
  using Precedence = std::unique_lock<std::mutex>;

  /// Frees pages until the reservation is full. False if that cannot be done. `precedence` starts
  /// out empty, and the caller keeps it until the pages are used or released.
  bool fill(Reservation& reservation, Precedence& precedence, Second now);

  /// Drops a bounded number of expired and flushed items. True if more may be due.
  bool sweep(Second now);

 private:
  struct Job {
    Shard* shard;
    Chore chore;
  };

  bool gather(Reservation& reservation, Second now);
  /// The search starts at shard `first`, so that threads spread out.
  std::optional<Job> cheapest_job(Second now, std::size_t first, bool may_sweep) const;
  std::optional<Job> eviction() const;

  PagePool& pool_;
  const std::atomic<Turn>& turns_;
  std::span<const std::unique_ptr<Shard>> shards_;
  bool evict_;
  std::atomic<std::size_t> next_first_ = 0;
  std::mutex precedence_;
};

}  // namespace keyway::store
