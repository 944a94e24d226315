#pragma once

#include <chrono>
#include <cstring>
#include <string>
#include <string_view>

#include "common/protocol/key.hpp"
#include "routing/core/unique_ids.hpp"
#include "routing/placement/routing_prefix.hpp"

namespace keyway {

/// Whether a pool could hold one of keyway's own items under this key, once routers have taken
/// their routing prefixes off. A `rewrite` may have put a prefix before the key of a value's piece,
/// and a stand-in copy's begins as the original's does.
[[gnu::always_inline]] inline bool is_reserved(std::string_view key) {
  while (!routing_prefix_of(key).empty()) {
    key = without_routing_prefix(key);
  }
  const char* stem_end = key.end();
  while (stem_end != key.begin() && stem_end[-1] >= '0' && stem_end[-1] <= ':') {
    --stem_end;
  }
  // The compiler turns these into a few instructions, but not `starts_with` and `ends_with`.
  return (key.size() >= 7 && std::memcmp(key.data(), "keyway:", 7) == 0) ||
         (stem_end - key.begin() >= 14 && std::memcmp(stem_end - 14, "keyway:1:chunk", 14) == 0) ||
         (stem_end - key.begin() >= 13 && std::memcmp(stem_end - 13, "keyway:2:copy", 13) == 0);
}

/// What a stand-in has the key under, in the outage with that name. Routes that go by the start of
/// a key still find that.
Key key_of_copy(const Key& key, std::uint64_t name);

/// For an item that is stored by one way and looked for by another, to tell whether both lead to
/// the same items.
inline Key key_for_comparing(UniqueId id) {
  return Key("keyway:1:same:" + std::to_string(id.process) + ":" + std::to_string(id.serial));
}
inline constexpr std::chrono::seconds comparing_ttl{10};

}  // namespace keyway
