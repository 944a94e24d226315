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

}  // namespace keyway
