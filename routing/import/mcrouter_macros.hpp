#pragma once

#include "routing/config/document.hpp"

namespace keyway::importing {

/// Does what mcrouter's preprocessor does to a file without macros: a backslash makes the next
/// character of a string an ordinary one. Reports macros and constants, defined or used.
void preprocess(config::Node& document, config::Problems& errors);

}  // namespace keyway::importing
