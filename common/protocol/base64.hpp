#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string_view>

/// The encoding of keys under the meta flag `b`.
namespace keyway::base64 {

constexpr std::size_t encoded_size(std::size_t size) {
  return (size + 2) / 3 * 4;
}

/// Writes `encoded_size(bytes.size())` characters to `output` and returns their end.
char* encode(std::string_view bytes, char* output);

/// Decodes to the front of `output`. Nothing when `text` is invalid, empty or too long for it.
///
/// It is as lenient as memcached: characters outside the alphabet are skipped, the rest must come
/// in fours, `=` counts as zero bits wherever it stands, and the first four with one are the last.
std::optional<std::string_view> decode(std::string_view text, std::span<char> output);

}  // namespace keyway::base64
