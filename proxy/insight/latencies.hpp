#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <chrono>
#include <cstddef>
#include <cstdint>

#include "common/clock.hpp"
#include "common/counters.hpp"

namespace keyway::insight {

/// One worker's histogram of the time that requests took, with four buckets to each doubling.
class Latencies {
 public:
  /// The last ends at half a minute, and also has all that took longer.
  static constexpr std::size_t bucket_count = 96;

  /// All in the bucket took less than this.
  static constexpr std::chrono::microseconds bound(std::size_t bucket) {
    return std::chrono::microseconds(bucket < 8 ? bucket + 1
                                                : (bucket % 4 + 5) << (bucket / 4 - 1));
  }

  void add(Duration latency) {
    // The requests of a batch all take the same time.
    if (latency != last_) {
      last_ = latency;
      last_bucket_ = bucket_of(latency);
    }
    buckets[last_bucket_].add();
    nanoseconds.add(latency.count());
  }

  std::array<Counter, bucket_count> buckets;
  Counter nanoseconds;

 private:
  static std::size_t bucket_of(Duration latency) {
    const std::uint64_t microseconds = static_cast<std::uint64_t>(latency.count()) / 1000;
    const std::size_t shift = std::bit_width(microseconds | 4) - 3;
    return std::min(shift * 4 + (microseconds >> shift), bucket_count - 1);
  }

  Duration last_{};
  std::size_t last_bucket_ = 0;
};

/// Those of all workers.
struct LatencyTotals {
  std::array<std::uint64_t, Latencies::bucket_count> buckets{};
  std::chrono::duration<double> sum{};
};

}  // namespace keyway::insight
