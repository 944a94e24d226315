#include "routing/core/write_clock.hpp"

#include <sys/mman.h>

#include <new>

namespace keyway {

// Mapped rather than cleared, so that a clock that never runs takes no memory.
WriteClock::WriteClock()
    : stripes_(static_cast<std::uint32_t*>(mmap(nullptr, sizeof(std::uint32_t) << stripe_bits,
                                                PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
                                                -1, 0))) {
  if (stripes_ == MAP_FAILED) {
    throw std::bad_alloc();
  }
}

WriteClock::~WriteClock() {
  munmap(stripes_, sizeof(std::uint32_t) << stripe_bits);
}

void WriteClock::begin_flush(std::chrono::seconds delay, Time now) {
  if (delay.count() > 0) {
    delayed_.expect(now + delay, now);
  }
  ++flushing_;
  ++flushes_;
}

void WriteClock::end_flush() {
  ++flushes_;
  --flushing_;
}

}  // namespace keyway
