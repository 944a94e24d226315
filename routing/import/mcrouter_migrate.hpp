#pragma once

#include "routing/import/mcrouter_types.hpp"

namespace keyway::importing {

Handle convert_migrate(Source& source);

}  // namespace keyway::importing
