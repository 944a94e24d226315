#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "common/clock.hpp"
#include "common/protocol/listing.hpp"
#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"

namespace keyway {

struct StoreOptions {
  /// For items and index together.
  std::size_t memory_bytes = std::size_t{64} << 20;
  std::size_t max_value_bytes = std::size_t{1} << 20;
  /// When false, a full store refuses new items instead.
  bool evict = true;
  /// Makes eviction repeatable, for tests. Without it, clients cannot predict which keys collide.
  std::optional<std::uint64_t> hash_seed;
};

/// Named as in memcached's `stats`.
struct StoreStats {
  std::uint64_t curr_items = 0;
  std::uint64_t total_items = 0;
  std::uint64_t bytes = 0;
  std::uint64_t limit_maxbytes = 0;
  std::uint64_t hash_bytes = 0;
  std::uint64_t evictions = 0;
  std::uint64_t evicted_unfetched = 0;
  std::uint64_t reclaimed = 0;
  std::uint64_t expired_unfetched = 0;
  std::uint64_t get_expired = 0;
  std::uint64_t get_flushed = 0;
  std::uint64_t outofmemory = 0;
  /// The pages that hold items and index, with the dead space in them.
  std::uint64_t total_malloced = 0;
};

/// All that a client can learn of an item, to carry it from one store to another.
struct SavedItem {
  std::string_view key;
  std::string_view value;
  std::uint32_t flags = 0;
  /// Unix times. Zero is never.
  std::int64_t expires = 0;
  std::int64_t last_access = 0;
  std::uint64_t cas = 0;
  bool fetched = false;
  bool stale = false;
  bool token_taken = false;
  /// It has been deleted with a hold, which lasts until `expires`.
  bool held = false;
};

/// How a read gets a large value. One that is lent keeps its memory in the store for as long as the
/// reply's blob lives, and that must not outlive the store.
enum class Values : std::uint8_t { copied, lent };

/// The cache, and the one place where each command's meaning is written down. Any thread may call
/// it at any time.
class Store {
 public:
  /// Throws std::system_error if the address space for `memory_bytes` cannot be had.
  explicit Store(const StoreOptions& options);
  ~Store();

  /// Runs any request that has a key, or a `flush_all`. `reply` starts out default-constructed.
  void execute(const Request& request, Reply& reply, Time now, Values values = Values::copied);

  const StoreOptions& options() const;
  /// Makes do with so much less memory until the next call, and hands that to the system, evicting
  /// what it must. Returns how much it could spare. Calls must not overlap.
  std::size_t set_aside(std::size_t bytes, Time now);
  /// What it could spare now, with what is set aside already.
  std::size_t most_set_aside() const;

  static constexpr std::size_t most_prefetched = 32;
  /// Brings the items of keys that are about to be used into the processor's cache. Their waits for
  /// memory overlap, which in `execute` come one after another.
  void prefetch(std::span<const Key* const> keys) const;

  /// Does a bounded share of the work of reclaiming expired and flushed items. Call it about once
  /// a second, and again at once while it returns true.
  bool maintain(Time now);

  /// How far a listing has come.
  struct Cursor {
    std::size_t shard = 0;
    std::uint32_t position = 0;
  };
  /// Appends about `count` items, and gives where to go on unless they were the last. An item that
  /// is there throughout a listing comes exactly once, and no key comes twice.
  std::optional<Cursor> list(Cursor from, std::size_t count, std::vector<ListedItem>& items,
                             Time now) const;

  /// What a store must be told besides the items, to go on where another has left off.
  struct Progress {
    /// No CAS that the store has made is higher.
    std::uint64_t highest_cas = 0;
    /// The Unix time of a flush that is yet to come, or zero.
    std::int64_t flush = 0;
  };
  Progress progress(Time now) const;
  /// Shows `visit` each item. It must not use the store.
  void save(Time now, const std::function<void(const SavedItem&)>& visit) const;
  // For a new store, in this order.
  void resume(std::uint64_t highest_cas);
  /// Returns how many of them fit.
  std::size_t restore(std::span<const SavedItem> items, Time now);
  void resume_flush(std::int64_t time);

  StoreStats stats(Time now) const;
  /// Zeroes those statistics that count events.
  void reset_stats();

 private:
  class Shards;
  std::unique_ptr<Shards> shards_;
};

}  // namespace keyway
