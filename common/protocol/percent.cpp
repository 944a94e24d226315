#include "common/protocol/percent.hpp"

#include <charconv>

namespace keyway::percent {

char* encode(std::string_view bytes, char* output) {
  constexpr std::string_view digits = "0123456789ABCDEF";
  for (const char character : bytes) {
    const auto byte = static_cast<unsigned char>(character);
    const bool is_letter = (byte | 0x20U) >= 'a' && (byte | 0x20U) <= 'z';
    if (is_letter || (byte >= '0' && byte <= '9') ||
        std::string_view("-._~").find(character) != std::string_view::npos) {
      *output++ = character;
    } else {
      *output++ = '%';
      *output++ = digits[byte >> 4U];
      *output++ = digits[byte & 0xfU];
    }
  }
  return output;
}

std::optional<char> escaped_byte(std::string_view text) {
  if (text.size() < escape_size || text.front() != '%') {
    return std::nullopt;
  }
  const char* const end = text.data() + escape_size;
  unsigned char byte = 0;
  return std::from_chars(text.data() + 1, end, byte, 16).ptr == end
             ? std::optional(static_cast<char>(byte))
             : std::nullopt;
}

}  // namespace keyway::percent
