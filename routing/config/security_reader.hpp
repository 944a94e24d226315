#pragma once

#include "routing/config/config.hpp"
#include "routing/config/value.hpp"

/// The keys for TLS and authentication. The files that they name are not opened here.
namespace keyway::config {

void read_security(Object& object, Listener& listener);
void read_security(Object& pool, Upstream& upstream);

}  // namespace keyway::config
