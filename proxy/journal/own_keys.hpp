#pragma once

#include <array>
#include <cstdint>
#include <string_view>

#include "common/protocol/key.hpp"

/// The keys of the items that keyways keep on the servers for each other. They are a stored format,
/// which docs/formats.md describes.
namespace keyway::own_keys {

using Room = std::array<char, 64>;

Key record();
Key mark(const Key& about);
/// The bytes of the key of its slot, which are in `room`. It spares every delete the making of a
/// Key.
std::string_view spell_slot(const Key& about, Room& room);
Key count(std::uint64_t log);
Key page(std::uint64_t log, std::size_t number);
Key lease(std::uint64_t server);

}  // namespace keyway::own_keys
