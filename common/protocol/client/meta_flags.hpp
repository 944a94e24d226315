#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "common/protocol/expiry.hpp"
#include "common/protocol/key.hpp"

namespace keyway::client {

/// A set of flag letters, from A to z.
class Letters {
 public:
  constexpr Letters() = default;
  constexpr explicit Letters(std::string_view letters) {
    for (const char letter : letters) {
      add(letter);
    }
  }

  static constexpr bool can_hold(char letter) { return letter >= 'A' && letter <= 'z'; }
  constexpr void add(char letter) { bits_ |= bit(letter); }
  constexpr bool has(char letter) const { return (bits_ & bit(letter)) != 0; }
  constexpr Letters operator&(Letters other) const {
    other.bits_ &= bits_;
    return other;
  }
  constexpr bool empty() const { return bits_ == 0; }

 private:
  static constexpr std::uint64_t bit(char letter) { return std::uint64_t{1} << (letter - 'A'); }

  std::uint64_t bits_ = 0;
};

/// The flags of a meta command. Every command accepts all of memcached's flags, and ignores those
/// that mean nothing to it. A value counts only if its letter is `present`.
struct MetaFlags {
  /// The most words that may follow the key.
  static constexpr std::size_t max_count = 17;

  Letters present;
  /// Only `count` are set. Clearing them all would cost every request.
  std::array<char, max_count> letters;
  std::uint8_t count = 0;
  char mode = 0;                   ///< M
  std::uint32_t client_flags = 0;  ///< F
  Expiry expiry;                   ///< T
  Expiry create;                   ///< N
  Expiry recache;                  ///< R
  std::uint64_t cas = 0;           ///< C
  std::uint64_t new_cas = 0;       ///< E
  std::uint64_t delta = 1;         ///< D
  std::uint64_t initial = 0;       ///< J
  std::string_view token;          ///< O

  bool has(char letter) const { return present.has(letter); }
  std::string_view in_order() const { return {letters.data(), count}; }

  /// Reads `words`, which are at most `max_count`, and sets `key` from `key_word`. Returns
  /// memcached's error line if anything is wrong.
  std::string_view read(std::string_view words, std::string_view key_word, Key& key);
};

/// False if `word` is not base64.
bool assign_base64(std::string_view word, Key& key);

}  // namespace keyway::client
