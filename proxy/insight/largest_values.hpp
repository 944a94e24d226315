#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "common/clock.hpp"
#include "common/protocol/key.hpp"

namespace keyway::insight {

struct LargeValue {
  Key key;
  std::size_t size = 0;
  Time seen;
};

/// The keys with the largest values that were read or written lately.
class LargestValues {
 public:
  static constexpr std::size_t kept = 20;
  static constexpr std::chrono::minutes memory{5};

  /// No value up to this size would get in.
  std::size_t floor() const { return floor_; }
  void note(const Key& key, std::size_t size, Time now);
  void forget_old(Time now);

  /// In no order.
  std::span<const LargeValue> all() const { return values_; }

 private:
  void find_floor();

  std::vector<LargeValue> values_;
  std::size_t floor_ = 0;
};

}  // namespace keyway::insight
