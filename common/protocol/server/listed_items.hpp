#pragma once

#include <optional>
#include <string_view>

#include "common/protocol/listing.hpp"

/// The lines of a server's listings, without their line ends. Each gives nothing for any other
/// line.
namespace keyway::server_wire {

std::optional<ListedItem> read_metadump_line(std::string_view line);
/// The expiry is as the server gave it. Old ones write "never" as the time when they started.
std::optional<ListedItem> read_cachedump_line(std::string_view line);

}  // namespace keyway::server_wire
