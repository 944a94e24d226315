#pragma once

#include "proxy/admin/snapshot.hpp"
#include "routing/config/config.hpp"

namespace keyway::admin {

/// Fills in the snapshot's `listeners`, and its `routes` with those that they reach.
void list_routes(const config::Config& config, Snapshot& snapshot);

}  // namespace keyway::admin
