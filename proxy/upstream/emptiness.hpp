#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string_view>

#include "proxy/upstream/connection.hpp"
#include "routing/core/async.hpp"

/// Finds out whether a server that is held out has lost its items. A router's own statistics and
/// its own restart say nothing of the servers behind it. The sender outlives each question.
namespace keyway::emptiness {

/// The key that keyway reads and writes to try a server. It is stored for a few seconds at most.
inline constexpr std::string_view probe_key = "keyway:probe";

enum class Finding : std::uint8_t { emptied, may_have_items, router };

/// Asks whether it has no item, or has restarted or been flushed within `held_for`. `last_flush` is
/// what an earlier call during this hold has left there, if there was one.
Async<Finding> examine(const Sender& server, std::chrono::seconds held_for,
                       std::optional<std::uint64_t>& last_flush);

/// True if it took a `flush_all`, and an item stored before that has gone.
Async<bool> flush(const Sender& server);

}  // namespace keyway::emptiness
