#include "proxy/admin/query.hpp"

#include <algorithm>
#include <optional>

#include "common/protocol/percent.hpp"

namespace keyway::admin {
namespace {

/// Takes what comes before the first `separator`, and drops that too.
std::string_view take_until(std::string_view& text, char separator) {
  const std::string_view part = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(part.size() + 1, text.size()));
  return part;
}

/// `plus` is what a `+` stands for.
std::string decode(std::string_view text, char plus) {
  std::string decoded;
  while (!text.empty()) {
    const std::optional<char> escaped = percent::escaped_byte(text);
    decoded += escaped.value_or(text.front() == '+' ? plus : text.front());
    text.remove_prefix(escaped ? percent::escape_size : 1);
  }
  return decoded;
}

std::string decode_form_text(std::string_view text) {
  return decode(text, ' ');
}

}  // namespace

std::string decode_path(std::string_view text) {
  return decode(text, '+');
}

std::string encode_form_text(std::string_view text) {
  std::string encoded(percent::escape_size * text.size(), '\0');
  encoded.resize(percent::encode(text, encoded.data()) - encoded.data());
  return encoded;
}

std::string Query::value_or(const std::string& name, const char* fallback) const {
  const auto found = values.find(name);
  return found == values.end() ? fallback : found->second;
}

Query parse_query(std::string_view text, std::initializer_list<std::string_view> names) {
  if (text.find('#') != std::string_view::npos) {
    return {.error = "a # in a query must be written %23"};
  }
  Query query;
  while (!text.empty()) {
    std::string_view piece = take_until(text, '&');
    const std::string name = decode_form_text(take_until(piece, '='));
    if (std::ranges::find(names, name) == names.end()) {
      continue;
    }
    const std::string value = decode_form_text(piece);
    if (query.values.try_emplace(name, value).first->second != value) {
      return {.error = name + ": it is given twice, with different values"};
    }
  }
  return query;
}

}  // namespace keyway::admin
