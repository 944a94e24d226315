#include "common/protocol/base64.hpp"

#include <algorithm>
#include <array>
#include <cstdint>

namespace keyway::base64 {
namespace {

constexpr std::string_view alphabet =
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
constexpr char padding = '=';
constexpr std::uint8_t foreign = 0xff;

constexpr auto digit_values = [] {
  std::array<std::uint8_t, 256> values{};
  values.fill(foreign);
  for (std::size_t i = 0; i < alphabet.size(); ++i) {
    values[static_cast<unsigned char>(alphabet[i])] = static_cast<std::uint8_t>(i);
  }
  values[padding] = 0;
  return values;
}();

bool is_digit(char character) {
  return digit_values[static_cast<unsigned char>(character)] != foreign;
}

}  // namespace

char* encode(std::string_view bytes, char* output) {
  while (!bytes.empty()) {
    const std::size_t count = std::min<std::size_t>(bytes.size(), 3);
    std::uint32_t group = 0;
    for (std::size_t i = 0; i < count; ++i) {
      group |= std::uint32_t{static_cast<unsigned char>(bytes[i])} << (16 - 8 * i);
    }
    for (std::size_t i = 0; i < 4; ++i) {
      *output++ = i <= count ? alphabet[(group >> (18 - 6 * i)) & 0x3fU] : padding;
    }
    bytes.remove_prefix(count);
  }
  return output;
}

std::optional<std::string_view> decode(std::string_view text, std::span<char> output) {
  const auto total = std::ranges::count_if(text, is_digit);
  if (total == 0 || total % 4 != 0) {
    return std::nullopt;
  }
  std::size_t size = 0;
  std::size_t digits = 0;
  std::size_t pads = 0;
  std::uint32_t group = 0;
  for (const char character : text) {
    if (!is_digit(character)) {
      continue;
    }
    group = (group << 6U) | digit_values[static_cast<unsigned char>(character)];
    pads += character == padding ? 1 : 0;
    if (++digits % 4 != 0) {
      continue;
    }
    if (pads > 2 || size + 3 - pads > output.size()) {
      return std::nullopt;
    }
    for (std::size_t i = 0; i < 3 - pads; ++i) {
      output[size++] = static_cast<char>(group >> (16 - 8 * i));
    }
    if (pads > 0) {
      break;
    }
  }
  return std::string_view{output.data(), size};
}

}  // namespace keyway::base64
