#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

/// mcrouter's ways to hash a key, besides Ch3. None allocates or locks once it is made.
namespace keyway {

/// The 32-bit form of Bob Jenkins's SpookyHash V2.
std::uint32_t spooky32(std::string_view bytes, std::uint32_t seed);

/// The number by which mcrouter takes a share of the keys, whatever their pool. It ignores what
/// follows `|#|`.
std::uint32_t sampling_hash(std::string_view key);

/// The point in the range of a 32-bit hash that lies `fraction` of the way up.
inline std::uint32_t hash_at(double fraction) {
  return static_cast<std::uint32_t>(fraction * UINT32_MAX);
}

/// CRC-32 without its top bit, modulo the number of servers.
struct Crc32 {
  std::size_t owner(std::string_view key) const;

  std::size_t servers = 1;
};

/// Ch3, in which each server keeps only a share of its keys, and the others are drawn again.
class WeightedCh3 {
 public:
  explicit WeightedCh3(std::span<const double> weights);

  /// `key` is no longer than a key and a salt.
  std::size_t owner(std::string_view key) const;

 private:
  std::vector<std::uint32_t> limits_;
};

}  // namespace keyway
