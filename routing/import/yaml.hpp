#pragma once

#include <optional>
#include <string_view>

#include "routing/config/document.hpp"

namespace keyway::importing {

/// Parses decoded text as one YAML document, whose scalars all become strings. Aliases are refused,
/// as twemproxy refuses them, so nothing can expand. The first error ends it.
std::optional<config::Node> parse_yaml(std::string_view content, config::Problems& problems);

}  // namespace keyway::importing
