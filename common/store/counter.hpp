#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

namespace keyway::store {

/// The number that memcached sees in a value. That is C's strtoull: white space and a sign may
/// come first, and after white space or a NUL anything may follow.
std::optional<std::uint64_t> parse_counter(std::string_view value);

/// A number in decimal.
class Digits {
 public:
  explicit Digits(std::uint64_t number);
  std::string_view view() const { return {bytes_.data(), size_}; }

 private:
  std::array<char, 20> bytes_{};
  std::size_t size_;
};

}  // namespace keyway::store
