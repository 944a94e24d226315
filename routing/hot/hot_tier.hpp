#pragma once

#include "routing/hot/checked_reads.hpp"
#include "routing/hot/fetches.hpp"
#include "routing/hot/hot_copies.hpp"
#include "routing/hot/hot_keys.hpp"

namespace keyway {

/// What all workers share of one `hot` route.
struct HotTier {
  HotTier(std::uint32_t threshold, std::chrono::milliseconds ttl, std::size_t memory_bytes,
          std::size_t max_value_bytes)
      : keys(threshold),
        copies(memory_bytes, max_value_bytes, ttl.count() != 0 ? ttl : CheckedReads::copy_life),
        fetches(ttl) {}

  HotKeys keys;
  HotCopies copies;
  Fetches fetches;
};

}  // namespace keyway
