#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

/// The `%XX` of URLs, and of keys in a listing.
namespace keyway::percent {

constexpr std::size_t escape_size = 3;

/// Escapes all but letters, digits and `-._~`. `output` must have room for `escape_size` characters
/// for each byte. Returns the end of those written.
char* encode(std::string_view bytes, char* output);

/// The byte of the escape that `text` starts with, if it does.
std::optional<char> escaped_byte(std::string_view text);

}  // namespace keyway::percent
