#pragma once

#include <cstddef>
#include <cstring>
#include <string_view>

namespace keyway {

/// Copies `bytes` to `target`, which they do not overlap, and returns the end of the copy.
///
/// Most keys take two moves that meet in the middle. For them GCC 12 makes a byte loop of
/// `std::ranges::copy`, and a slow string instruction of a `memcpy` whose size has a known bound.
inline char* copy_bytes(std::string_view bytes, char* target) {
  const std::size_t size = bytes.size();
  const auto copy_ends = [&](std::size_t width) {
    std::memcpy(target, bytes.data(), width);
    std::memcpy(target + size - width, bytes.data() + size - width, width);
  };
  if (size >= 16 && size <= 32) {
    copy_ends(16);
  } else if (size >= 8 && size < 16) {
    copy_ends(8);
  } else if (size != 0) {
    std::memmove(target, bytes.data(), size);
  }
  return target + size;
}

}  // namespace keyway
