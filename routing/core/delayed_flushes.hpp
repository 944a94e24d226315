#pragma once

#include <atomic>
#include <mutex>
#include <vector>

#include "common/clock.hpp"

namespace keyway {

/// memcached's clock moves once a second, and now and then by two because its timer drifts. So an
/// expiry or a delayed flush happens near its time and not at it.
inline constexpr std::chrono::seconds server_clock_margin{2};

/// The spans of time in which servers may be carrying out a delayed flush, each at a moment of its
/// own. Any worker may use it.
class DelayedFlushes {
 public:
  void expect(Time due, Time now);

  /// The earliest that a server may flush, of the flushes that need not be over by `now`. It is in
  /// the past while one is under way, and `Time::max()` if there is none.
  Time earliest(Time now) const;

 private:
  struct Span {
    Time begin;
    Time end;
  };

  std::atomic<Time> all_over_{};
  mutable std::mutex mutex_;
  std::vector<Span> spans_;
};

}  // namespace keyway
