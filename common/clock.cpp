#include "common/clock.hpp"

#include <ctime>

namespace keyway {
namespace {

/// Unlike the steady clock, it goes on while the machine is suspended, as expiry must.
Duration since_boot() {
  timespec time{};
  clock_gettime(CLOCK_BOOTTIME, &time);
  return std::chrono::seconds{time.tv_sec} + std::chrono::nanoseconds{time.tv_nsec};
}

}  // namespace

Time read_clock() {
  static const Time origin = std::chrono::system_clock::now() - since_boot();
  return origin + since_boot();
}

[[gnu::noinline]] std::chrono::seconds clock_step() {
  // A thread that is held up between two readings would take the delay for a step.
  constexpr std::chrono::milliseconds longest_reading{10};
  for (;;) {
    const Time before = read_clock();
    const Time wall = std::chrono::system_clock::now();
    if (read_clock() - before < longest_reading) {
      return std::chrono::round<std::chrono::seconds>(wall - before);
    }
  }
}

}  // namespace keyway
