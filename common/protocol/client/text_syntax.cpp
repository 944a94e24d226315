#include "common/protocol/client/text_syntax.hpp"

#include <limits>

#include "common/protocol/tokens.hpp"

namespace keyway::client {
namespace {

constexpr std::uint64_t sign_bit = std::uint64_t{1} << 63U;

struct Decimal {
  std::uint64_t magnitude = 0;
  bool negative = false;

  std::uint64_t bits() const { return negative ? 0 - magnitude : magnitude; }
};

[[gnu::cold]] std::optional<Decimal> read_unusual_decimal(std::string_view word) {
  constexpr std::string_view white_space = "\t\n\v\f\r";
  const std::size_t start = word.find_first_not_of(white_space);
  if (start == std::string_view::npos) {
    return std::nullopt;
  }
  word.remove_prefix(start);
  const bool negative = word.front() == '-';
  if (negative || word.front() == '+') {
    word.remove_prefix(1);
  }
  const auto digits = parse_number<std::uint64_t>(word.substr(0, word.find_first_of(white_space)));
  return digits ? std::optional{Decimal{*digits, negative}} : std::nullopt;
}

inline std::optional<Decimal> read_decimal(std::string_view word) {
  const auto number = parse_number<std::uint64_t>(word);
  return number ? Decimal{*number, false} : read_unusual_decimal(word);
}

inline std::optional<std::int32_t> read_signed(std::string_view word) {
  const auto decimal = read_decimal(word);
  if (!decimal || decimal->magnitude > (decimal->negative ? sign_bit : sign_bit - 1)) {
    return std::nullopt;
  }
  return static_cast<std::int32_t>(decimal->bits());
}

}  // namespace

std::optional<std::uint64_t> read_unsigned(std::string_view word) {
  const auto decimal = read_decimal(word);
  if (!decimal || (decimal->negative && decimal->bits() >= sign_bit)) {
    return std::nullopt;
  }
  return decimal->bits();
}

std::optional<std::uint32_t> read_flags(std::string_view word) {
  const auto number = read_unsigned(word);
  return number ? std::optional{static_cast<std::uint32_t>(*number)} : std::nullopt;
}

std::optional<Expiry> read_expiry(std::string_view word) {
  const auto number = read_signed(word);
  return number ? std::optional{Expiry{*number}} : std::nullopt;
}

std::optional<std::uint32_t> read_size(std::string_view word) {
  constexpr std::int32_t largest = std::numeric_limits<std::int32_t>::max() - line_end.size();
  const auto number = read_signed(word);
  if (!number || *number < 0 || *number > largest) {
    return std::nullopt;
  }
  return static_cast<std::uint32_t>(*number);
}

}  // namespace keyway::client
