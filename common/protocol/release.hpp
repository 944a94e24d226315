#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace keyway {

/// A version of memcached. It fits a lock-free atomic.
struct alignas(4) Release {
  std::uint8_t series = 0;
  std::uint8_t branch = 0;
  std::uint16_t patch = 0;

  /// From a server's answer to `version`. Nothing for a router that has numbers of its own.
  static std::optional<Release> parse(std::string_view version);
  std::string text() const;

  auto operator<=>(const Release&) const = default;
};

/// The release whose commands keyway has. Clients choose features by it.
inline constexpr Release protocol_level{1, 6, 45};

}  // namespace keyway
