#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <limits>
#include <string_view>

#include "common/protocol/request.hpp"

/// What the server codecs share. Nothing outside this folder uses it.
namespace keyway::server_wire {

/// Whether `key` can stand in a command line as it is.
inline bool is_text_safe(std::string_view key) {
  // Nearly all keys have no byte up to the space at all, which shows eight bytes at a time.
  const auto has_low_byte = [key](std::size_t start) {
    constexpr std::uint64_t ones = 0x0101010101010101;
    std::uint64_t word = 0;
    std::memcpy(&word, key.data() + start, sizeof word);
    return ((word - ones * (' ' + 1)) & ~word & (ones * 0x80)) != 0;
  };
  constexpr std::size_t step = sizeof(std::uint64_t);
  bool is_plain = key.size() >= step && !has_low_byte(key.size() - step);
  for (std::size_t start = 0; is_plain && start + step < key.size(); start += step) {
    is_plain = !has_low_byte(start);
  }
  return is_plain || std::ranges::none_of(key, [](char byte) {
           return byte == ' ' || byte == '\r' || byte == '\n' || byte == '\0';
         });
}

/// What to ask a server for: the request's `want`, and what its command's name implies.
inline Wanted asked_of(const Request& request) {
  Wanted want = request.want;
  if (request.like_meta) {
    return want;
  }
  if (request.command == Command::gets || request.command == Command::gats) {
    want.cas = true;
  } else if (request.command != Command::get && request.command != Command::gat) {
    return want;
  }
  want.value = true;
  want.flags = true;
  return want;
}

inline bool is_concatenation(const Request& request) {
  return request.mode == StoreMode::append || request.mode == StoreMode::prepend;
}

/// Whether the outcome depends on the item's CAS. memcached compares a CAS of zero for a set and a
/// delete, and takes it as none for append, prepend and arithmetic.
inline bool compares(const Request& request) {
  return request.cas && (*request.cas != 0 || !request.is_cumulative());
}

/// memcached wraps a line's expiry to 32 signed bits, so a later one is cut to the last that fits.
constexpr std::int32_t line_expiry(Expiry expiry) {
  using Limits = std::numeric_limits<std::int32_t>;
  return static_cast<std::int32_t>(
      std::clamp<std::int64_t>(expiry.wire, Limits::min(), Limits::max()));
}

/// Binary expiries have no sign: one that is past goes as a Unix time in 1970.
constexpr std::uint32_t binary_expiry(Expiry expiry) {
  if (expiry.wire < 0) {
    return static_cast<std::uint32_t>(Expiry::longest_relative.count() + 1);
  }
  return static_cast<std::uint32_t>(
      std::min<std::int64_t>(expiry.wire, std::numeric_limits<std::uint32_t>::max()));
}

}  // namespace keyway::server_wire
