#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "routing/config/config.hpp"

/// The hashes of other routers and clients. None allocates or locks. Where the original depends on
/// the processor, these give its result on x86-64.
namespace keyway {

using HashFunction = std::uint32_t (*)(std::string_view bytes);

/// twemproxy's function of that name, quirks included.
HashFunction hash_function(config::KeyHash hash);

/// The digest as four little-endian numbers.
std::array<std::uint32_t, 4> md5_words(std::string_view bytes);

/// The digest's first four bytes, big-endian.
std::uint32_t sha1_head(std::string_view bytes);

/// MurmurHash64A.
std::uint64_t murmur64(std::string_view bytes, std::uint64_t seed);

/// Up to eight bytes as a number.
inline std::uint64_t little_endian(std::string_view bytes) {
  std::uint64_t number = 0;
  for (std::size_t index = 0; index < bytes.size(); ++index) {
    number |= std::uint64_t{static_cast<unsigned char>(bytes[index])} << (8 * index);
  }
  return number;
}

}  // namespace keyway
