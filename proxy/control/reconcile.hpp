#pragma once

#include "routing/config/load.hpp"

namespace keyway {

/// What a running process can take of a new configuration. Settings that need a restart keep their
/// running values, each with an error beside the configuration, and the listeners keep their order.
/// There is no configuration if a running listener would be left without a route.
LoadedConfig reconcile(const config::Config& running, LoadedConfig loaded);

}  // namespace keyway
