#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "common/protocol/key.hpp"

namespace keyway {

/// The keys that had a large value when they were last seen, in fixed memory. It is a guess: a key
/// may be pushed out by another, or be taken for one. Any thread may use it.
class LargeKeys {
 public:
  bool contains(const Key& key) const {
    return used_.load(relaxed) && tags_[place_of(key)].load(relaxed) == tag_of(key);
  }

  void add(const Key& key) {
    if (!contains(key)) {
      tags_[place_of(key)].store(tag_of(key), relaxed);
      used_.store(true, relaxed);
    }
  }

  void remove(const Key& key) {
    if (contains(key)) {
      tags_[place_of(key)].store(0, relaxed);
    }
  }

 private:
  static constexpr std::memory_order relaxed = std::memory_order_relaxed;
  static constexpr std::size_t places = 32768;

  static std::size_t place_of(const Key& key) { return key.hash() % places; }
  static std::uint16_t tag_of(const Key& key) {
    return static_cast<std::uint16_t>(key.hash() >> 48U) | 1U;
  }

  std::atomic<bool> used_{false};
  std::array<std::atomic<std::uint16_t>, places> tags_{};
};

}  // namespace keyway
