#pragma once

#include <bit>
#include <charconv>
#include <cstddef>
#include <cstdint>
#include <cstring>

namespace keyway {

constexpr std::size_t longest_decimal = 20;

/// Writes `number` at `target`, which has room for the longest, and returns the end of it.
///
/// It is for hashes and random ids. `std::to_chars` takes their digits two at a time, and each step
/// waits for the last. This takes eight at a time, as the lanes of one word.
inline char* write_decimal(std::uint64_t number, char* target) {
  constexpr std::uint64_t eight_digits = 100'000'000;
  if (number < eight_digits * eight_digits || std::endian::native != std::endian::little) {
    return std::to_chars(target, target + longest_decimal, number).ptr;
  }
  const auto head = static_cast<unsigned>(number / eight_digits / eight_digits);
  target = std::to_chars(target, target + longest_decimal, head).ptr;
  for (const std::uint64_t group : {number / eight_digits % eight_digits, number % eight_digits}) {
    const std::uint64_t fours = group / 10'000 | (group % 10'000) << 32U;
    // Within a lane's range, these products and shifts divide by 100 and by 10.
    const std::uint64_t hundreds = (fours * 10'486 >> 20U) & 0x0000'007f'0000'007f;
    const std::uint64_t twos = hundreds | (fours - hundreds * 100) << 16U;
    const std::uint64_t tens = (twos * 103 >> 10U) & 0x000f'000f'000f'000f;
    const std::uint64_t text = tens | (twos - tens * 10) << 8U | 0x3030'3030'3030'3030;
    std::memcpy(target, &text, sizeof text);
    target += sizeof text;
  }
  return target;
}

}  // namespace keyway
