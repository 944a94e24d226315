#pragma once

#include "common/clock.hpp"
#include "proxy/insight/viewer.hpp"
#include "proxy/stats/lines.hpp"

// The groups of `stats` that tell who is asking, and for which keys.
namespace keyway {

struct Runtime;

void add_hot_keys(Lines& lines, Runtime& runtime, const insight::Viewer& viewer, Time now);
void add_largest_values(Lines& lines, Runtime& runtime, const insight::Viewer& viewer);
void add_prefixes(Lines& lines, Runtime& runtime, const insight::Viewer& viewer, Time now);
void add_connections(Lines& lines, Runtime& runtime, const insight::Viewer& viewer, Time now);

}  // namespace keyway
