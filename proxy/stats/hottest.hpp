#pragma once

#include <cstddef>
#include <vector>

#include "routing/hot/hot_keys.hpp"
#include "routing/plan.hpp"

namespace keyway {

/// The hottest keys of all of a plan's `hot` routes, hottest first.
std::vector<HotKey> hottest(const Plan& plan, std::size_t count, Time now);

}  // namespace keyway
