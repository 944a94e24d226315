#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "common/protocol/key.hpp"

/// The keys of the items that keyways keep on the servers for each other. They are a stored format,
/// which docs/fleet.md describes.
namespace keyway::own_keys {

using Room = std::array<char, 64>;

/// Its value begins with the format's version. The other keys have that in them.
Key board();
Key mark(const Key& about);
/// The bytes of that key, which are in `room`. It spares every delete the making of a Key.
std::string_view spell_mark(const Key& about, Room& room);
Key page(std::uint64_t log, std::uint32_t number);
Key lease(std::uint64_t server);
/// For a batch or a whole log.
Key receipt(std::uint64_t done);

}  // namespace keyway::own_keys
