#include "common/store/counter.hpp"

#include <algorithm>
#include <charconv>

namespace keyway::store {

std::optional<std::uint64_t> parse_counter(std::string_view value) {
  constexpr std::string_view white_space = " \t\n\v\f\r";
  value = value.substr(0, value.find('\0'));
  value.remove_prefix(std::min(value.find_first_not_of(white_space), value.size()));
  const bool negated = value.starts_with('-');
  const char* digits = value.data() + (negated || value.starts_with('+') ? 1 : 0);
  const char* end = value.data() + value.size();

  std::uint64_t number = 0;
  const auto [rest, error] = std::from_chars(digits, end, number);
  if (error != std::errc{} || (rest != end && white_space.find(*rest) == std::string_view::npos)) {
    return std::nullopt;
  }
  number = negated ? 0 - number : number;
  // memcached's test for a negative number: the top bit, and a minus sign anywhere.
  if (static_cast<std::int64_t>(number) < 0 && value.find('-') != std::string_view::npos) {
    return std::nullopt;
  }
  return number;
}

Digits::Digits(std::uint64_t number)
    : size_(std::to_chars(bytes_.begin(), bytes_.end(), number).ptr - bytes_.data()) {}

}  // namespace keyway::store
