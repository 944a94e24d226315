#pragma once

#include <charconv>
#include <cstddef>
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
    const std::string_view word = rest_.substr(0, rest_.find(' '));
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
  void skip_spaces() {
    while (!rest_.empty() && rest_.front() == ' ') {
      rest_.remove_prefix(1);
    }
  }

  std::string_view rest_;
};

/// The decimal number that is all of `word`, if it fits. Only a signed type takes a minus sign.
template <typename Number>
std::optional<Number> parse_number(std::string_view word) {
  Number number{};
  const char* const end = word.data() + word.size();
  const auto [stop, error] = std::from_chars(word.data(), end, number);
  if (error != std::errc{} || stop != end) {
    return std::nullopt;
  }
  return number;
}

}  // namespace keyway
