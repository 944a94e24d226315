#pragma once

#include <string_view>

#include "common/protocol/client/client_codec.hpp"
#include "common/protocol/client/frame.hpp"
#include "common/protocol/client/text_syntax.hpp"

namespace keyway::client {

/// Parses a line whose first word is `m` and `letter`. `rest` starts at the second word.
Sequel parse_meta(char letter, std::string_view rest, const ClientRules& rules, const Frame& frame);

}  // namespace keyway::client
