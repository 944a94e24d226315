#include "routing/placement/mcrouter_hashes.hpp"

#include <algorithm>
#include <array>

#include "common/protocol/key.hpp"
#include "routing/config/hashing_shape.hpp"
#include "routing/placement/positional.hpp"

namespace keyway {

std::uint32_t sampling_hash(std::string_view key) {
  return spooky32(key.substr(0, key.find("|#|")), 0);
}

std::size_t Crc32::owner(std::string_view key) const {
  return (hash_function(config::KeyHash::crc32a)(key) & 0x7fffffff) % servers;
}

WeightedCh3::WeightedCh3(std::span<const double> weights) : limits_(weights.size()) {
  std::ranges::transform(weights, limits_.begin(), hash_at);
}

std::size_t WeightedCh3::owner(std::string_view key) const {
  constexpr int tries = 32;
  constexpr std::uint32_t seed = 0xface2014;
  std::array<char, Key::max_size + config::longest_salt + 2>
      bytes;  // NOLINT(*-member-init): filled below
  char* const counter = std::ranges::copy(key, bytes.data()).out;
  std::size_t index = 0;
  for (int attempt = 0; attempt < tries; ++attempt) {
    index = Ch3{limits_.size()}.owner(key);
    if (spooky32(key, seed) < limits_[index]) {
      break;
    }
    // The lowest digit comes first.
    counter[0] = static_cast<char>('0' + (attempt % 10));
    counter[1] = static_cast<char>('0' + (attempt / 10));
    key = {bytes.data(), counter + (attempt < 10 ? 1 : 2)};
  }
  return index;
}

}  // namespace keyway
