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

/// How far the system's clock has been set ahead of that since, to the nearest second.
std::chrono::seconds clock_step();

/// What the system's clock, as it is set now, calls that time. Every Unix time that comes from
/// outside the process is compared with this, and every one that leaves is made from it.
inline Time wall_time(Time time) {
  return time + clock_step();
}

constexpr std::int64_t unix_seconds(Time time) {
  return std::chrono::floor<std::chrono::seconds>(time).time_since_epoch().count();
}

}  // namespace keyway
