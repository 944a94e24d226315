#pragma once

#include <cstddef>
#include <string_view>

/// A routing prefix is a key's leading `/region/cluster/`. It says where the key goes, and is no
/// part of the item's name.
namespace keyway {

/// Empty if the key has none.
inline std::string_view routing_prefix_of(std::string_view key) {
  if (!key.starts_with('/')) {
    return {};
  }
  const std::size_t second = key.find('/', 1);
  const std::size_t third = second == std::string_view::npos ? second : key.find('/', second + 1);
  return third == std::string_view::npos ? std::string_view() : key.substr(0, third + 1);
}

inline std::string_view without_routing_prefix(std::string_view key) {
  return key.substr(routing_prefix_of(key).size());
}

/// Whether all of it is a routing prefix, with a region and a cluster, that a key could hold.
bool is_routing_prefix(std::string_view text);

/// Whether `pattern`, in which `*` stands for any bytes but `/`, fits `prefix`. Both are routing
/// prefixes.
bool fits_routing_prefix(std::string_view pattern, std::string_view prefix);

/// Whether `prefix` is the `/region/fallback/` of the region that `unknown` names.
bool is_fallback_for(std::string_view unknown, std::string_view prefix);

}  // namespace keyway
