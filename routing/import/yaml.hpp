#pragma once

#include <optional>
#include <string_view>

#include "routing/config/document.hpp"

namespace keyway::importing {

inline constexpr std::string_view anchor_mark = "&";

/// Parses decoded text as one YAML document, whose scalars all become strings. Aliases and `<<` are
/// expanded, within a bound. A mapping with an anchor has `anchor_mark` as its text. The first
/// error ends it.
std::optional<config::Node> parse_yaml(std::string_view content, config::Problems& problems);

}  // namespace keyway::importing
