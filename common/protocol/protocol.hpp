#pragma once

#include <cstdint>
#include <string_view>

namespace keyway {

/// What a pool speaks. A client speaks binary or text, and meta commands are part of its text.
enum class Protocol : std::uint8_t { meta, binary, text };

/// What memcached writes, in plain text, to a connection that is over its limit. It then hangs up.
inline constexpr std::string_view too_many_connections = "ERROR Too many open connections";
inline constexpr std::string_view too_many_connections_cause =
    "Too many open connections on the server: raise its limit (-c)";

}  // namespace keyway
