#pragma once

#include "routing/config/config.hpp"
#include "routing/config/route_reader.hpp"

namespace keyway::config {

/// Reports what is valid but may not be meant: routes under which an acknowledged write can be
/// lost or an old value read, and pools and routes that no listener reaches. A route that is sure
/// to spoil values is an error.
void review(const Config& config, const Origins& origins, Problems& errors, Problems& warnings);

}  // namespace keyway::config
