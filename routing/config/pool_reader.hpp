#pragma once

#include "routing/config/config.hpp"
#include "routing/config/value.hpp"

namespace keyway::config {

/// Reads one entry of `pools`.
Pool read_pool(const Value& value);

}  // namespace keyway::config
