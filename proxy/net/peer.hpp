#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace keyway {

/// Who is at the other end of a socket that was accepted.
struct Peer {
  enum class Family : std::uint8_t { unknown, ipv4, ipv6, local };

  static Peer of_socket(int socket);
  /// This end of a TCP socket, as its peer sees it.
  static Peer own_end_of(int socket);
  /// The reverse of `text`. Nothing for a host's name.
  static std::optional<Peer> parse(std::string_view text);

  /// `10.0.0.5:4321`, `[::1]:4321` or `pid:77`; for a host, `10.0.0.5`, `::1` or `unix`.
  std::string text() const;
  /// What all connections from its host have in common.
  Peer host() const { return {.address = address, .family = family}; }
  bool is_loopback() const;
  std::uint64_t hash() const;

  bool operator==(const Peer&) const = default;

  std::array<std::uint8_t, 16> address{};
  /// Its port or, on a Unix socket, its process. Zero stands for the whole host.
  std::uint32_t number = 0;
  Family family = Family::unknown;
};

}  // namespace keyway
