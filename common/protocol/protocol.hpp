#pragma once

#include <cstdint>
#include <string_view>

namespace keyway {

/// What a pool speaks. A client speaks binary or text, and meta commands are part of its text.
enum class Protocol : std::uint8_t { meta, binary, text };

/// The memcached release whose behaviour keyway has. Clients choose features by it.
inline constexpr std::string_view protocol_level = "1.6.18";

}  // namespace keyway
