#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "common/clock.hpp"
#include "proxy/insight/viewer.hpp"

namespace keyway::insight {

struct LargeValue {
  SeenKey key;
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
  void note(const SeenKey& key, std::size_t size, Time now);
  void forget_old(Time now);
  /// Those of the listeners that it sees.
  void forget(const Viewer& viewer);

  /// In no order.
  std::span<const LargeValue> all() const { return values_; }

 private:
  void find_floor();

  std::vector<LargeValue> values_;
  std::size_t floor_ = 0;
};

}  // namespace keyway::insight
