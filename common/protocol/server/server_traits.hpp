#pragma once

#include <cstddef>
#include <string>

#include "common/protocol/protocol.hpp"
#include "common/protocol/release.hpp"

namespace keyway {

/// What one connection has found out about its server. The defaults are memcached's own.
struct ServerTraits {
  /// The pool's, or text if the server turns out to lack today's meta commands.
  Protocol protocol = Protocol::meta;
  /// As the server gave it, if it was asked. Printable.
  std::string version;
  /// What `version` says, or else all zeros.
  Release release{};
  /// A larger value may be refused for its size or for lack of memory.
  std::size_t largest_sure_value = (std::size_t{1} << 20U) - item_overhead;
  /// How many keys one get can have without harm to the other requests on the connection.
  std::size_t most_merged_keys = 256;
  bool has_cas = true;
  /// It has said that it numbers its items, and not that it is a router.
  bool has_own_cas = false;
  /// Before 1.6.13, `md` with the flag C finds that every item differs.
  bool compares_on_delete = true;

  /// More than the longest key and all else that an item holds besides its value.
  static constexpr std::size_t item_overhead = 512;

  bool operator==(const ServerTraits&) const = default;
};

}  // namespace keyway
