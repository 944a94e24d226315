#pragma once

#include <chrono>
#include <cstddef>
#include <optional>

#include "common/store/store.hpp"
#include "routing/hot/hot_copy.hpp"

namespace keyway {

/// The local copies of hot items, for all workers. The store reclaims those that are over.
class HotCopies {
 public:
  HotCopies(std::size_t memory_bytes, std::size_t max_value_bytes, std::chrono::milliseconds ttl);

  /// The copy may have stopped counting.
  std::optional<HotCopy> find(const Key& key, Time now);

  /// Keeps the hit of a stamped fetch that was sent at `sent`. With `ask_server` it keeps only that
  /// a copy is of no use.
  void keep(const Call& fetch, const WriteClock& clock, Time sent, Time now,
            bool ask_server = false);

  /// See Store.
  bool maintain(Time now) { return store_.maintain(now); }
  StoreStats stats(Time now) const { return store_.stats(now); }

 private:
  Store store_;
  std::chrono::milliseconds ttl_;
};

}  // namespace keyway
