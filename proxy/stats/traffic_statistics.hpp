#pragma once

#include "proxy/stats/lines.hpp"
#include "proxy/stats/traffic_reports.hpp"

// The groups of `stats` that tell who is asking, and for which keys.
namespace keyway {

void add_hot_keys(Lines& lines, Runtime& runtime, ShownKeys keys, Time now);
void add_largest_values(Lines& lines, Runtime& runtime, ShownKeys keys);
void add_prefixes(Lines& lines, Runtime& runtime, Time now);
void add_connections(Lines& lines, Runtime& runtime, Time now);

}  // namespace keyway
