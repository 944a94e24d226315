#pragma once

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
  Reclaimer(PagePool& pool, std::span<const std::unique_ptr<Shard>> shards, bool evict)
      : pool_(pool), shards_(shards), evict_(evict) {}

  /// Frees pages until the reservation is full. False if that cannot be done.
  bool fill(Reservation& reservation, Second now);

  /// Drops a bounded number of expired and flushed items. True if more may be due.
  bool sweep(Second now);

 private:
  struct Job {
    Shard* shard;
    Chore chore;
  };

  /// The search starts at shard `first`, so that threads spread out.
  std::optional<Job> cheapest_job(Second now, std::size_t first, bool may_sweep) const;
  std::optional<Job> eviction() const;

  PagePool& pool_;
  std::span<const std::unique_ptr<Shard>> shards_;
  bool evict_;
  std::atomic<std::size_t> next_first_ = 0;
  /// Large writes gather pages one at a time, lest each hold a part of what either needs.
  std::mutex large_write_;
};

}  // namespace keyway::store
