#pragma once

#include <string_view>

#include "common/clock.hpp"
#include "common/protocol/reply.hpp"

namespace keyway {

struct Runtime;

/// The answer to `stats` for one group. See Action::stats.
Reply statistics(Runtime& runtime, std::string_view group, Time now);

}  // namespace keyway
