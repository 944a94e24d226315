#pragma once

#include <initializer_list>
#include <map>
#include <string>
#include <string_view>

namespace keyway::admin {

/// The parameters of a URL.
struct Query {
  std::string value_or(const std::string& name, const char* fallback) const;

  /// Decoded, so they may hold any bytes.
  std::map<std::string, std::string> values;
  /// Not empty when it cannot be told what the sender meant.
  std::string error;
};

/// Reads what follows a URL's first `?`, as browsers write a form: pieces part at `&`, a name ends
/// at the first `=`, `+` is a space, and a `%` without two hex digits stands for itself. Names
/// other than `names` are ignored.
Query parse_query(std::string_view text, std::initializer_list<std::string_view> names);

/// A value of any bytes, for a query.
std::string encode_form_text(std::string_view text);

std::string decode_path(std::string_view text);

}  // namespace keyway::admin
