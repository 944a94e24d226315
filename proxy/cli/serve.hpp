#pragma once

#include <string>
#include <vector>

#include "proxy/control/controller.hpp"
#include "proxy/upgrade/handover.hpp"

namespace keyway {

/// Serves until a signal stops it, or makes it another program, which gets the same `arguments`.
/// With a `handover`, it takes over from an earlier one, and empties that once it has. False if the
/// store could not be saved. Throws std::runtime_error if it cannot start.
bool serve(const ServeOptions& options, const std::vector<std::string>& arguments,
           upgrade::Handover* handover);

/// Throws as `serve` would with that handover, as far as that shows beside the running program.
void try_to_serve(const ServeOptions& options, const upgrade::Handover& handover);

}  // namespace keyway
