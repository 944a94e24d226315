#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "routing/config/config.hpp"

namespace keyway {

/// The placement of pymemcache's HashClient: the server with the highest Murmur3 of `name-key`
/// wins, and in a tie the greatest name. It hashes the low byte of each character, not the UTF-8.
///
/// Each name is hashed once, here. A look-up mixes the key's words once for each of the four ways
/// that they can be aligned, and then runs them through many servers' states at a time.
class Pymemcache {
 public:
  explicit Pymemcache(std::span<const config::Server> servers);

  /// `key` has at most Key::max_size bytes.
  std::size_t owner(std::string_view key) const;

 private:
  static constexpr std::size_t lanes = 8;
  using Lanes = std::array<std::uint32_t, lanes>;

  /// Servers whose `name-` leave the same number of bytes past a whole word. Spare lanes repeat
  /// one.
  struct Batch {
    /// After the whole words.
    Lanes state{};
    Lanes left_over{};
    Lanes length{};
    /// An index into `by_name_`.
    Lanes rank{};
  };
  struct Words;

  static std::uint64_t best_of(const Batch& batch, const Words& words);

  /// By the number of bytes left over.
  std::array<std::vector<Batch>, 4> batches_;
  std::vector<std::uint32_t> by_name_;
};

}  // namespace keyway
