#pragma once

#include "routing/config/overrides.hpp"

namespace keyway::config {

/// Makes `listen` from -l, -p, -s, -a and -Z. It is an error to give one beside a file that has it.
void apply_listener_flags(Node& root, const Overrides& flags, Problems& errors, Problems& warnings);

}  // namespace keyway::config
