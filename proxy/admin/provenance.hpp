#pragma once

#include <sys/types.h>

#include <optional>
#include <string_view>

#include "proxy/net/peer.hpp"

namespace keyway::admin {

/// Whether the request with this head was made by a program on this host for itself, or by keyway's
/// own page. A peer on loopback is not enough: it may be a browser that runs another site's script,
/// perhaps under a name that was made to resolve to loopback, or a proxy.
bool comes_from_this_host(const Peer& peer, std::string_view head);

/// Whose is the other end of a TCP connection within this host, if the system says.
std::optional<uid_t> user_behind(int socket);

}  // namespace keyway::admin
