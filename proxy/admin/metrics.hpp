#pragma once

#include <string>

#include "common/clock.hpp"

namespace keyway {
struct Runtime;
}

namespace keyway::admin {

/// Every metric, in Prometheus's text format.
std::string metrics_text(Runtime& runtime, Time now);

}  // namespace keyway::admin
