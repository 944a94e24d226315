#pragma once

#include <bit>
#include <charconv>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string_view>

namespace keyway {

/// The words of a line. Only spaces part them, and a run of spaces counts as one.
class Tokens {
 public:
  explicit Tokens(std::string_view line) : rest_(line) {}

  /// The next word, or an empty view after the last.
  std::string_view next() {
    skip_spaces();
    const std::string_view word{rest_.data(), word_size()};
    rest_.remove_prefix(word.size());
    return word;
  }

  /// What is left, from the start of the next word.
  std::string_view rest() {
    skip_spaces();
    return rest_;
  }

  bool done() { return rest().empty(); }

 private:
  /// Most words are too short for a call to memchr to pay, so this looks at eight bytes at a time.
  std::size_t word_size() const {
    constexpr std::uint64_t ones = 0x0101010101010101;
    std::size_t size = 0;
    if constexpr (std::endian::native == std::endian::little) {
      for (std::uint64_t bytes = 0; size + sizeof bytes <= rest_.size(); size += sizeof bytes) {
        std::memcpy(&bytes, rest_.data() + size, sizeof bytes);
        bytes ^= ones * ' ';
        if (const std::uint64_t spaces = (bytes - ones) & ~bytes & (ones * 0x80); spaces != 0) {
          return size + std::countr_zero(spaces) / 8;
        }
      }
    }
    while (size < rest_.size() && rest_[size] != ' ') {
      ++size;
    }
    return size;
  }

  void skip_spaces() {
    while (!rest_.empty() && rest_.front() == ' ') {
      rest_.remove_prefix(1);
    }
  }

  std::string_view rest_;
};

/// The decimal number that is all of `word`, if it fits. Only a signed type takes a minus sign.
/// Inlined, because returning a small optional through memory stalls the processor.
template <typename Number>
[[gnu::always_inline]] inline std::optional<Number> parse_number(std::string_view word) {
  Number number{};
  const char* const end = word.data() + word.size();
  const auto [stop, error] = std::from_chars(word.data(), end, number);
  if (error != std::errc{} || stop != end) {
    return std::nullopt;
  }
  return number;
}

}  // namespace keyway
