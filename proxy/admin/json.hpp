#pragma once

#include <string>
#include <string_view>

#include "proxy/admin/snapshot.hpp"
#include "proxy/admin/watch_line.hpp"

namespace keyway {
struct Walk;
}

/// The documents of the API. nlohmann-json is slow to compile, so only json.cpp sees it.
namespace keyway::admin {

std::string snapshot_json(const Snapshot& snapshot);
/// Throws std::runtime_error if `text` is no snapshot. Its strings are only as clean as `text`.
Snapshot parse_snapshot(std::string_view text);

std::string walk_json(std::string_view key, std::string_view operation, const Walk& walk);

/// One line, with its end.
std::string watch_json(const WatchLine& line);
/// Throws std::runtime_error if `text` is no such line. Its strings are printable.
WatchLine parse_watch_line(std::string_view text);

std::string error_json(std::string_view cause);

}  // namespace keyway::admin
