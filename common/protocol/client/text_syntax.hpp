#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "common/protocol/expiry.hpp"

/// What the parsers of classic and meta command lines share.
namespace keyway::client {

inline constexpr std::string_view unknown_command = "ERROR";
inline constexpr std::string_view bad_format = "CLIENT_ERROR bad command line format";
inline constexpr std::string_view too_large = "SERVER_ERROR object too large for cache";
inline constexpr std::string_view line_end = "\r\n";

/// What a parsed line leaves for the decoder to do.
struct Sequel {
  enum class Kind : std::uint8_t {
    nothing,
    keys,         ///< The last `size` bytes of the line are the keys of a get.
    value,        ///< A data block of `size` bytes and its line end follow.
    skip,         ///< The same, but the frame has been refused.
    credentials,  ///< The same, holding a user and a password.
  };

  Kind kind = Kind::nothing;
  std::size_t size = 0;
};

// memcached reads numbers with strtoull and strtol, and keeps the low bits. So they may have a
// sign and white space in front, anything may follow white space, and 32-bit fields wrap round.
std::optional<std::uint64_t> read_unsigned(std::string_view word);
std::optional<std::uint32_t> read_flags(std::string_view word);
std::optional<Expiry> read_expiry(std::string_view word);
/// The size of a data block.
std::optional<std::uint32_t> read_size(std::string_view word);

}  // namespace keyway::client
