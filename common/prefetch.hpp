#pragma once

#include <cstddef>

namespace keyway {

inline constexpr std::size_t cache_line = 64;

/// Starts to load `size` bytes into the processor's cache. Nothing is read, so they need not
/// exist, and `memory` may be null.
inline void prefetch_bytes(const void* memory, std::size_t size = 1) {
  for (std::size_t offset = 0; memory != nullptr && offset < size; offset += cache_line) {
    __builtin_prefetch(static_cast<const char*>(memory) + offset);
  }
  // GCC takes a function that only prefetches for one that does nothing, and drops its calls.
  __asm__ volatile("");
}

}  // namespace keyway
