#pragma once

#include "routing/config/load.hpp"

namespace keyway {

/// Reads the certificates, keys and passwords that a configuration names into it. Each that cannot
/// be used is an error. It warns of what is left open.
LoadedConfig load_secrets(LoadedConfig loaded);

/// Whether it serves a client that has neither a password nor a certificate.
bool admits_anyone(const config::Listener& listener);

}  // namespace keyway
