#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "common/clock.hpp"
#include "common/protocol/key.hpp"

namespace keyway {

/// Finds the keys that are read most, in fixed memory, for all workers together.
///
/// It is a HeavyKeeper with ageing. A key's score decays with a time constant of one second, so it
/// settles at the key's reads a second. A newcomer wears down the weakest of four buckets with a
/// chance that shrinks with that one's score. Only a sample of reads is counted, thinner as a score
/// grows, so most reads write nothing, and those of cold keys load one bit. Updates may race and be
/// lost.
class HotKeys {
 public:
  /// One worker's share of the state.
  class Sampler {
    friend class HotKeys;

    std::uint32_t roll() {
      state_ = state_ * 6364136223846793005U + 1442695040888963407U;
      return static_cast<std::uint32_t>(state_ >> 32);
    }

    std::uint64_t state_ = 1;
    /// The last sample of a cold key, which is counted with the next, when its set has been loaded.
    Key pending_;
    std::uint32_t pending_roll_ = 0;
  };

  explicit HotKeys(std::uint32_t threshold);

  /// Counts a read. A key is hot from when it reaches the threshold until it falls below half.
  bool read(const Key& key, Time now, Sampler& sampler);

  /// In reads a second: below this no key is hot.
  float least_hot_rate() const { return threshold_ / 2; }

 private:
  struct Bucket;
  struct alignas(32) Set {
    std::array<std::atomic<std::uint64_t>, 4> buckets{};
  };

  static constexpr std::size_t set_count = 4096;

  bool look_up(const Key& key, Time now, std::uint32_t roll, Sampler& sampler);
  bool count(std::atomic<std::uint64_t>& slot, Bucket bucket, Time now, std::uint32_t roll) const;
  bool may_have_hot(std::size_t set) const;
  void review(std::size_t set, Time now);
  void challenge(const Key& key, Time now, Sampler& sampler);

  float threshold_;
  /// One read in this many is counted, for a key that is not far over the threshold.
  std::uint32_t stride_;
  std::vector<Set> sets_;
  /// A bit for each set that has a hot key. Unlike the sets, these stay in the processor's cache.
  alignas(64) std::array<std::atomic<std::uint64_t>, set_count / 64> have_hot_{};
};

}  // namespace keyway
