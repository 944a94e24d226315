#pragma once

#include <string>
#include <string_view>

#include "proxy/net/resolver.hpp"

namespace keyway::dns {

/// A name that starts with this asks for the SRV records of the rest. Its answer has a `host:port`
/// for each.
inline constexpr std::string_view srv_prefix = "srv:";

/// A Resolver::Lookup. /etc/hosts and the search domains count whichever servers are asked. A name
/// gives only IPv6 addresses if it is known to have no others.
Resolver::Answer look_up(const std::string& name, Resolver::Role role, const config::Dns& settings);

}  // namespace keyway::dns
