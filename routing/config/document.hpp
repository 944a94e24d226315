#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "routing/config/problems.hpp"

namespace keyway::config {

/// A JSON value that knows where it was written. An object keeps its order and its repeated keys.
struct Node {
  /// `broken` stands for a value whose fault has been reported already.
  enum class Kind : std::uint8_t { null, boolean, number, string, list, object, broken };

  Kind kind = Kind::null;
  Origin origin;
  /// Its key, if it is a member of an object.
  std::string key;
  /// A string's content, or a number or boolean as written.
  std::string text;
  std::vector<Node> children;
};

/// Parses decoded text as JSON with comments and trailing commas. A syntax error ends it.
std::optional<Node> parse_document(std::string_view text, Problems& problems);

/// `pools.east`, or `route.routes["cart:"]` where the key is not a plain word.
std::string member_path(std::string_view parent, std::string_view key);
std::string item_path(std::string_view parent, std::size_t index);

}  // namespace keyway::config
