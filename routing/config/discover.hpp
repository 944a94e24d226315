#pragma once

#include <string>
#include <string_view>

#include "routing/config/config.hpp"

namespace keyway::config {

/// Reads a pool's `discover` into the source and address. Returns what is wrong with it, if
/// anything.
std::string parse_discover(std::string_view text, Discover& discover);

}  // namespace keyway::config
