#pragma once

#include <compare>
#include <cstdint>
#include <string>

namespace keyway::config {

/// A host and port, or the path of a Unix socket.
struct Address {
  /// A name or a numeric address, without brackets. Empty for a Unix socket.
  std::string host;
  std::uint16_t port = 0;
  std::string path;

  bool is_unix() const { return !path.empty(); }

  /// `host:port` in lower case, `[::1]:port` or `unix:/path`.
  std::string text() const;

  bool operator==(const Address&) const = default;
};

}  // namespace keyway::config
