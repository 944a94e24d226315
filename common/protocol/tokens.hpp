#pragma once

#include <bit>
#include <charconv>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <optional>
#include <string_view>

namespace keyway {

/// The words of a line. Only spaces part them, and a run of spaces counts as one.
class Tokens {
 public:
  explicit Tokens(std::string_view line) : next_(line.data()), end_(next_ + line.size()) {}

  /// The next word, or an empty view after the last.
  std::string_view next() {
    const char* const start = after_spaces();
    next_ = end_of_word(start);
    return {start, next_};
  }

  /// What is left, from the start of the next word.
  std::string_view rest() {
    next_ = after_spaces();
    return {next_, end_};
  }

  bool done() { return rest().empty(); }

 private:
  /// Most words are too short for a call to memchr to pay, so this looks at eight bytes at a time.
  const char* end_of_word(const char* at) const {
    constexpr std::uint64_t ones = 0x0101010101010101;
    if constexpr (std::endian::native == std::endian::little) {
      for (std::uint64_t bytes = 0; end_ - at >= std::ptrdiff_t{sizeof bytes}; at += sizeof bytes) {
        std::memcpy(&bytes, at, sizeof bytes);
        bytes ^= ones * ' ';
        if (const std::uint64_t spaces = (bytes - ones) & ~bytes & (ones * 0x80); spaces != 0) {
          return at + std::countr_zero(spaces) / 8;
        }
      }
    }
    while (at != end_ && *at != ' ') {
      ++at;
    }
    return at;
  }

  const char* after_spaces() const {
    const char* at = next_;
    while (at != end_ && *at == ' ') {
      ++at;
    }
    return at;
  }

  const char* next_;
  const char* end_;
};

/// The decimal number that is all of `word`, if it fits. Only a signed type takes a minus sign.
/// Inlined, because returning a small optional through memory stalls the processor.
template <typename Number>
[[gnu::always_inline]] inline std::optional<Number> parse_number(std::string_view word) {
  Number number{};
  if constexpr (std::unsigned_integral<Number>) {
    // So few digits cannot overflow, which from_chars would check for at each.
    if (!word.empty() && word.size() <= std::numeric_limits<Number>::digits10) {
      for (const char character : word) {
        const auto digit = static_cast<unsigned>(character - '0');
        if (digit > 9) {
          return std::nullopt;
        }
        number = static_cast<Number>(number * 10 + digit);
      }
      return number;
    }
  }
  const char* const end = word.data() + word.size();
  const auto [stop, error] = std::from_chars(word.data(), end, number);
  if (error != std::errc{} || stop != end) {
    return std::nullopt;
  }
  return number;
}

}  // namespace keyway
