#pragma once

#include <string_view>

#include "routing/placement/routing_prefix.hpp"

namespace keyway {

/// Whether a pool could hold one of keyway's own items under this key, once routers have taken
/// their routing prefixes off. A `rewrite` may have put a prefix before the key of a value's piece.
inline bool is_reserved(std::string_view key) {
  while (!routing_prefix_of(key).empty()) {
    key = without_routing_prefix(key);
  }
  return key.starts_with("keyway:") || key.find("keyway:1:chunk:") != std::string_view::npos;
}

}  // namespace keyway
