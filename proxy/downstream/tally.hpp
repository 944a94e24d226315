#pragma once

#include "common/counters.hpp"
#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"

namespace keyway {

/// Counts a client's request and its outcome, as memcached's statistics do.
void tally(Counters& counters, const Request& request, const Reply& reply);

}  // namespace keyway
