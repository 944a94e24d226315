#pragma once

#include <cstdint>
#include <string>

#include "proxy/net/resolver.hpp"

namespace keyway::dns {

enum class Records : std::uint8_t { addresses, ipv4, services };
enum class Way : std::uint8_t { hosts_file, udp, tcp };

/// Asks through c-ares, and blocks meanwhile. Services come as `host:port`. A name that does not
/// end in a dot is tried with the search domains too.
Resolver::Answer ask(const std::string& name, Records records, Way way,
                     const config::Dns& settings);

}  // namespace keyway::dns
