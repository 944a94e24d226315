#include "routing/placement/positional.hpp"

#include <algorithm>
#include <array>
#include <bit>

#include "common/protocol/key.hpp"
#include "routing/placement/ring.hpp"

namespace keyway {
namespace {

/// The endless stream of bits that Ch3 draws from a key: each word is the hash of the one before.
class Ch3Bits {
 public:
  explicit Ch3Bits(std::string_view key) : first_(murmur64(key, seed)), word_(first_) {}

  bool at(std::size_t position) {
    if (position / 64 < index_) {
      index_ = 0;
      word_ = first_;
    }
    for (; index_ < position / 64; ++index_) {
      std::array<char, 8> bytes{};
      for (std::size_t byte = 0; byte < bytes.size(); ++byte) {
        bytes[byte] = static_cast<char>(word_ >> (8 * byte));
      }
      word_ = murmur64({bytes.data(), bytes.size()}, seed);
    }
    return ((word_ >> (position % 64)) & 1) != 0;
  }

 private:
  static constexpr std::uint64_t seed = 4193360111;

  std::uint64_t first_;
  std::uint64_t word_;
  std::size_t index_ = 0;
};

}  // namespace

Modula::Modula(std::span<const config::Server> servers, config::KeyHash hash)
    : hash_(hash_function(hash)), order_(twemproxy_order(servers)) {
  std::uint64_t slots = 0;
  for (const std::uint32_t index : order_) {
    slots += servers[index].weight;
    ends_.push_back(slots);
  }
}

std::size_t Modula::owner(std::string_view key) const {
  const std::uint64_t slot = hash_(key) % ends_.back();
  if (ends_.back() == order_.size()) {
    return order_[slot];
  }
  return order_[std::ranges::upper_bound(ends_, slot) - ends_.begin()];
}

std::size_t Ch3::owner(std::string_view key) const {
  constexpr int tries = 32;
  constexpr std::size_t stride = 23;
  Ch3Bits bits(key);
  std::size_t digits = std::bit_width(servers - 1);
  std::size_t cursor = digits;
  for (int attempt = 0; attempt < tries; ++attempt) {
    while (digits != 0 && !bits.at(cursor)) {
      cursor = --digits;
    }
    if (digits == 0) {
      return 0;
    }
    std::size_t number = 1;
    cursor += stride;
    for (std::size_t digit = 1; digit < digits; ++digit, cursor += stride) {
      number = (2 * number) + (bits.at(cursor) ? 1 : 0);
    }
    if (number < servers) {
      return number;
    }
  }
  return 0;
}

std::size_t Jump::owner(std::string_view key) const {
  constexpr double scale = 1U << 31;
  std::uint64_t state = hash_bytes(key);
  std::uint64_t server = 0;
  for (std::uint64_t next = 0; next < servers;) {
    server = next;
    state = (state * 2862933555777941757) + 1;
    next = static_cast<std::uint64_t>(static_cast<double>(server + 1) *
                                      (scale / static_cast<double>((state >> 33) + 1)));
  }
  return server;
}

}  // namespace keyway
