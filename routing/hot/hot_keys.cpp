#include "routing/hot/hot_keys.hpp"

#include <algorithm>
#include <bit>
#include <cmath>

#include "common/prefetch.hpp"

namespace keyway {
namespace {

using Ticks = std::chrono::duration<std::int64_t, std::ratio<1, 128>>;

constexpr std::uint32_t tick_mask = (1U << 23) - 1;
/// Enough samples at the threshold that a key at half of it is seldom mistaken for hot.
constexpr std::uint32_t samples_at_threshold = 12;
constexpr float most_samples = 256;
constexpr float wear_base = 1.08F;

std::uint32_t ticks_at(Time now) {
  constexpr Duration tick = std::chrono::duration_cast<Duration>(Ticks{1});
  return static_cast<std::uint32_t>(now.time_since_epoch() / tick) & tick_mask;
}

std::uint16_t fingerprint_of(std::uint64_t hash) {
  return static_cast<std::uint16_t>(std::max<std::uint64_t>(hash >> 48, 1));
}

}  // namespace

struct HotKeys::Bucket {
  std::uint64_t fingerprint : 16;
  std::uint64_t hot : 1;
  /// When the score was last brought up to date.
  std::uint64_t ticks : 23;
  /// A float without its sign and its lowest seven bits.
  std::uint64_t packed_score : 24;

  static Bucket load(const std::atomic<std::uint64_t>& slot) {
    return std::bit_cast<Bucket>(slot.load(std::memory_order_relaxed));
  }
  void store(std::atomic<std::uint64_t>& slot, float score, Time now) {
    ticks = ticks_at(now) & tick_mask;
    packed_score = (std::bit_cast<std::uint32_t>(score) >> 7) & 0xffffffU;
    slot.store(std::bit_cast<std::uint64_t>(*this), std::memory_order_relaxed);
  }

  float last_score() const {
    return std::bit_cast<float>(static_cast<std::uint32_t>(packed_score) << 7);
  }
  Ticks age(Time now) const {
    // Another worker's time may be a little ahead of this one's.
    constexpr std::uint32_t ahead = 128;
    const std::uint32_t shifted =
        (ticks_at(now) + ahead - static_cast<std::uint32_t>(ticks)) & tick_mask;
    return Ticks{std::max(shifted, ahead) - ahead};
  }
  float score(Time now) const {
    return last_score() * std::exp(-std::chrono::duration<float>(age(now)).count());
  }
};

HotKeys::HotKeys(std::uint32_t threshold)
    : threshold_(static_cast<float>(threshold)),
      stride_(std::bit_floor(std::max(threshold / samples_at_threshold, 1U))),
      sets_(set_count) {}

bool HotKeys::read(const Key& key, Time now, Sampler& sampler) {
  const std::size_t set = key.hash() % set_count;
  const std::uint32_t roll = sampler.roll();
  if (may_have_hot(set) || stride_ == 1) {
    return look_up(key, now, roll, sampler);
  }
  if ((roll & (stride_ - 1)) == 0) {
    prefetch_bytes(&sets_[set]);
    if (sampler.pending_.size() != 0) {
      look_up(sampler.pending_, now, sampler.pending_roll_, sampler);
    }
    sampler.pending_ = key;
    sampler.pending_roll_ = roll;
  }
  return false;
}

bool HotKeys::look_up(const Key& key, Time now, std::uint32_t roll, Sampler& sampler) {
  const std::size_t set = key.hash() % set_count;
  const bool sampled = (roll & (stride_ - 1)) == 0;
  auto& buckets = sets_[set].buckets;
  auto* const slot = std::ranges::find(buckets, fingerprint_of(key.hash()), [](const auto& each) {
    return static_cast<std::uint16_t>(Bucket::load(each).fingerprint);
  });
  bool hot = false;
  if (slot != buckets.end()) {
    hot = count(*slot, Bucket::load(*slot), now, roll);
  } else if (sampled) {
    challenge(key, now, sampler);
  }
  if (sampled && hot != may_have_hot(set)) {
    review(set, now);
  }
  return hot;
}

bool HotKeys::may_have_hot(std::size_t set) const {
  return ((have_hot_[set / 64].load(std::memory_order_relaxed) >> (set % 64)) & 1U) != 0;
}

void HotKeys::review(std::size_t set, Time now) {
  const bool has_hot = std::ranges::any_of(sets_[set].buckets, [&](const auto& slot) {
    const Bucket bucket = Bucket::load(slot);
    return bucket.hot != 0 && bucket.score(now) >= least_hot_rate();
  });
  if (has_hot != may_have_hot(set)) {
    have_hot_[set / 64].fetch_xor(std::uint64_t{1} << (set % 64), std::memory_order_relaxed);
  }
}

bool HotKeys::count(std::atomic<std::uint64_t>& slot, Bucket bucket, Time now,
                    std::uint32_t roll) const {
  const bool recent = bucket.age(now) < std::chrono::seconds{1};
  const float known = recent ? bucket.last_score() : bucket.score(now);
  const std::uint32_t stride =
      std::max(stride_, std::bit_floor(static_cast<std::uint32_t>(known / most_samples)));
  const bool was_hot = bucket.hot != 0 && known >= least_hot_rate();
  if ((roll & (stride - 1)) != 0) {
    return was_hot;
  }
  const float score = bucket.score(now) + static_cast<float>(stride);
  const bool hot = score >= (was_hot ? least_hot_rate() : threshold_);
  bucket.hot = hot ? 1 : 0;
  bucket.store(slot, score, now);
  return hot;
}

void HotKeys::challenge(const Key& key, Time now, Sampler& sampler) {
  auto& buckets = sets_[key.hash() % set_count].buckets;
  // Whole seconds of ageing are enough to pick the weakest, and cost no exponential.
  std::atomic<std::uint64_t>& slot = *std::ranges::min_element(buckets, {}, [&](const auto& each) {
    const Bucket bucket = Bucket::load(each);
    const auto seconds = std::chrono::floor<std::chrono::seconds>(bucket.age(now)).count();
    return static_cast<std::int64_t>(bucket.packed_score) - (seconds << 16);
  });
  Bucket weakest = Bucket::load(slot);
  const auto weight = static_cast<float>(stride_);
  const float left = weakest.score(now) - weight;
  if (left <= 0) {
    Bucket{.fingerprint = fingerprint_of(key.hash())}.store(slot, weight, now);
  } else if (static_cast<float>(sampler.roll()) * 0x1p-32F < std::pow(wear_base, -left / weight)) {
    weakest.store(slot, left, now);
  }
}

}  // namespace keyway
