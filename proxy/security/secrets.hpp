#pragma once

#include <string>
#include <vector>

#include "routing/config/load.hpp"

namespace keyway {

/// Reads the certificates, keys and passwords that a configuration names into it. Each that cannot
/// be used is an error. It warns of what is left open.
LoadedConfig load_secrets(LoadedConfig loaded);

/// Reads them again for a configuration that has them. The result has a configuration even if it
/// has errors: what cannot be used stays as it was.
LoadedConfig renew_secrets(const config::Config& config);

/// The files that those two read.
std::vector<std::string> secret_files(const config::Config& config);

/// Whether it serves a client that has neither a password nor a certificate.
bool admits_anyone(const config::Listener& listener);

}  // namespace keyway
