#pragma once

#include "proxy/admin/snapshot.hpp"

namespace keyway::admin {

/// Fills in the part that tells who is asking, for which keys, and how long it takes.
void add_traffic(Snapshot& snapshot, Runtime& runtime, const insight::Viewer& viewer, Time now);

}  // namespace keyway::admin
