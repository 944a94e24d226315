#pragma once

#include <compare>
#include <cstdint>
#include <string>
#include <string_view>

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

inline constexpr std::uint16_t default_port = 11211;
inline constexpr std::uint16_t default_admin_port = 11280;

struct ParsedAddress {
  Address address;
  /// Empty on success.
  std::string error;
};

/// Reads `host`, `host:port`, `[IPv6]:port`, a bare IPv6 address, `unix:path` or `/path`, with any
/// spaces round it. It resolves nothing.
ParsedAddress parse_address(std::string_view text, std::uint16_t port_if_missing = default_port);

}  // namespace keyway::config
