#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>

#include "common/clock.hpp"

namespace keyway {

/// A rate with a burst, for all workers. Its whole state is the time at which it is full again.
class TokenBucket {
 public:
  TokenBucket(double per_second, double burst)
      : interval_(time_for(1, per_second)), capacity_(time_for(burst, per_second)) {}

  bool take(Time now) {
    Time full = full_at_.load(std::memory_order_relaxed);
    for (;;) {
      const Time later = std::max(full, now) + interval_;
      if (later - now > capacity_) {
        return false;
      }
      if (full_at_.compare_exchange_weak(full, later, std::memory_order_relaxed)) {
        return true;
      }
    }
  }

  bool same_rate(const TokenBucket& other) const {
    return interval_ == other.interval_ && capacity_ == other.capacity_;
  }

 private:
  static Duration time_for(double tokens, double per_second) {
    constexpr double longest = 1e18;  // Thirty years: sums of these fit a Time.
    return Duration(
        static_cast<Duration::rep>(std::min(std::floor(1e9 / per_second) * tokens, longest)));
  }

  Duration interval_;
  Duration capacity_;
  std::atomic<Time> full_at_{};
};

}  // namespace keyway
