#pragma once

#include <sys/socket.h>

#include <cstdint>
#include <optional>
#include <string>

namespace keyway {

/// A socket address that needs no lookup.
struct Endpoint {
  /// Nothing unless `host` is a numeric IPv4 or IPv6 address.
  static std::optional<Endpoint> numeric(const std::string& host, std::uint16_t port);
  /// A path that is too long is cut, which the configuration has ruled out.
  static Endpoint local(const std::string& path);

  bool is_loopback() const;
  int family() const { return storage.ss_family; }
  const sockaddr* data() const { return reinterpret_cast<const sockaddr*>(&storage); }

  sockaddr_storage storage{};
  socklen_t size = 0;
};

/// Empty unless it is IPv4 or IPv6.
std::string numeric_host(const sockaddr* address, socklen_t size);

/// No delay for small writes, and keep-alives that find a dead peer on an idle connection. A socket
/// that is not TCP is left as it is.
void tune_tcp(int socket);
/// The system would take megabytes at once, and a slow upload would then look like a silent server.
void keep_little_unsent(int socket);

}  // namespace keyway
