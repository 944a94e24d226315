#include "routing/config/text.hpp"

#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <memory>
#include <system_error>

#include "common/log.hpp"

namespace keyway::config {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view utf8_mark = "\xef\xbb\xbf";

Text to_utf8(std::string bytes, const char* encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (reinterpret_cast<std::intptr_t>(converter) == -1) {
    return {.error = std::string("this system cannot read ") + encoding + "; save it as UTF-8"};
  }
  std::string content(bytes.size() * 2, '\0');
  char* input = bytes.data();
  char* output = content.data();
  std::size_t input_left = bytes.size();
  std::size_t output_left = content.size();
  iconv(converter, &input, &input_left, &output, &output_left);
  iconv_close(converter);
  if (input_left != 0) {
    return {.error = std::string("starts as ") + encoding + " but is broken or cut short at byte " +
                     std::to_string(bytes.size() - input_left)};
  }
  content.resize(content.size() - output_left);
  return {.content = std::move(content)};
}

std::string with_plain_line_ends(std::string_view text) {
  std::string plain;
  plain.reserve(text.size());
  char previous = 0;
  for (const char byte : text) {
    if (byte != '\n' || previous != '\r') {
      plain += byte == '\r' ? '\n' : byte;
    }
    previous = byte;
  }
  return plain;
}

Text unreadable() {
  return {.error = "cannot be read: " + std::generic_category().message(errno)};
}

}  // namespace

const char* wide_encoding(std::string_view bytes) {
  if (bytes.starts_with("\xff\xfe\0\0"sv) || bytes.starts_with("\0\0\xfe\xff"sv)) {
    return "UTF-32";
  }
  return bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff") ? "UTF-16" : nullptr;
}

Text decode_text(std::string_view bytes) {
  if (bytes.size() > max_file_bytes) {
    return {.error =
                "is larger than the limit of " + std::to_string(max_file_bytes >> 20) + " MiB"};
  }
  Text converted;
  if (const char* encoding = wide_encoding(bytes)) {
    converted = to_utf8(std::string(bytes), encoding);
    if (!converted.error.empty()) {
      return converted;
    }
    bytes = converted.content;
  } else if (bytes.starts_with(utf8_mark)) {
    bytes.remove_prefix(utf8_mark.size());
  }
  if (bytes.find('\0') != std::string_view::npos) {
    return {.error =
                "holds a NUL byte, so it is half written, is not text, or is UTF-16 or UTF-32 "
                "without a byte-order mark; save it as UTF-8"};
  }
  return {.content = with_plain_line_ends(bytes)};
}

Text read_text_file(const std::string& path) {
  const std::unique_ptr<std::FILE, int (*)(std::FILE*)> file(std::fopen(path.c_str(), "rbe"),
                                                             &std::fclose);
  if (!file) {
    return unreadable();
  }
  std::string bytes;
  std::array<char, 4096> chunk{};
  while (bytes.size() <= max_file_bytes && std::feof(file.get()) == 0) {
    bytes.append(chunk.data(), std::fread(chunk.data(), 1, chunk.size(), file.get()));
    if (std::ferror(file.get()) != 0) {
      return unreadable();
    }
  }
  return decode_text(bytes);
}

bool is_utf8(std::string_view text) {
  return std::ranges::all_of(text, [](unsigned char byte) { return byte < 0x80; }) ||
         to_utf8(std::string(text), "UTF-8").error.empty();
}

std::string_view trim(std::string_view text) {
  constexpr std::string_view spaces = " \t\n\r";
  text.remove_prefix(std::min(text.size(), text.find_first_not_of(spaces)));
  return text.substr(0, text.find_last_not_of(spaces) + 1);
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  std::ranges::transform(lower, lower.begin(), [](char byte) {
    return byte >= 'A' && byte <= 'Z' ? static_cast<char>(byte - 'A' + 'a') : byte;
  });
  return lower;
}

std::string quote(std::string_view text) {
  constexpr std::size_t longest = 120;
  std::string quoted(1, '"');
  return quoted.append(log::printable(text.substr(0, longest)))
      .append(text.size() > longest ? "...\"" : "\"");
}

}  // namespace keyway::config
