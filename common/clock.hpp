#pragma once

#include <chrono>
#include <cstdint>

namespace keyway {

using Duration = std::chrono::nanoseconds;

/// A point in time since the Unix epoch. Code below the sockets is handed the time and never reads
/// a clock, so that tests can choose it.
using Time = std::chrono::sys_time<Duration>;

/// The wall clock as it stood at start-up, plus the monotonic time since. A step of the system
/// clock therefore moves no deadline and no relative expiry.
Time read_clock();

constexpr std::int64_t unix_seconds(Time time) {
  return std::chrono::floor<std::chrono::seconds>(time).time_since_epoch().count();
}

}  // namespace keyway
