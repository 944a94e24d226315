#pragma once

#include <functional>
#include <string>

#include "common/scheduler.hpp"
#include "proxy/net/wire.hpp"

namespace keyway {

class TlsContext;

/// Makes the plain wire, for the user that it is given.
using MakeWire = std::function<WirePtr(WireUser&)>;

/// These put TLS between a user and a plain wire, so that connections without it never meet it.
WirePtr accept_tls(const TlsContext& context, Scheduler& scheduler, WireUser& user,
                   const MakeWire& make_plain);

/// The user hears `on_connected` once the server has shown that it is `name`, a host name or a
/// numeric address.
///
/// No record spans two pieces of the user's output, and the user ends a piece after each value.
/// memcached reads a value up to its last byte and then waits on the socket, so a request behind it
/// in the same record would sit unseen in its TLS library.
WirePtr connect_tls(const TlsContext& context, const std::string& name, Scheduler& scheduler,
                    WireUser& user, const MakeWire& make_plain);

}  // namespace keyway
