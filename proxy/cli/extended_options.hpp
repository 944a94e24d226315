#pragma once

#include <string>
#include <vector>

#include "routing/config/overrides.hpp"

namespace keyway::cli {

/// Reads the arguments of memcached's -o into `flags`, which has -Z already. It logs each item that
/// is ignored or refused. False if keyway must not start.
bool read_extended_options(const std::vector<std::string>& arguments, config::Overrides& flags);

}  // namespace keyway::cli
