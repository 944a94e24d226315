#pragma once

#include <chrono>
#include <string>
#include <string_view>

#include "common/protocol/key.hpp"
#include "routing/core/unique_ids.hpp"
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

/// For an item that is stored by one way and looked for by another, to tell whether both lead to
/// the same items.
inline Key key_for_comparing(UniqueId id) {
  return Key("keyway:1:same:" + std::to_string(id.process) + ":" + std::to_string(id.serial));
}
inline constexpr std::chrono::seconds comparing_ttl{10};

}  // namespace keyway
