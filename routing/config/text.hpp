#pragma once

#include <cstddef>
#include <string>
#include <string_view>

/// Text as people save and type it.
namespace keyway::config {

inline constexpr std::size_t max_file_bytes = std::size_t{4} << 20;

struct Text {
  std::string content;
  /// Why there is no content, to follow the file's name. Empty on success.
  std::string error;
};

/// "UTF-16" or "UTF-32" if the bytes start with its byte-order mark, and otherwise null.
const char* wide_encoding(std::string_view bytes);

/// Gives UTF-8 with LF line ends and no byte-order mark. Only such a mark makes it convert: other
/// bytes stay as they are, and a parser refuses those that are not UTF-8, outside comments. A NUL
/// is an error.
Text decode_text(std::string_view bytes);

/// Reads and decodes a file of at most `max_file_bytes`.
Text read_text_file(const std::string& path);

bool is_utf8(std::string_view text);

/// Without the spaces, tabs and line ends at either end.
std::string_view trim(std::string_view text);

std::string lower_case(std::string_view text);

/// In double quotes, printable and cut short, for a message.
std::string quote(std::string_view text);

}  // namespace keyway::config
