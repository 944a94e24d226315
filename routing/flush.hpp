#pragma once

#include "routing/core/route.hpp"

namespace keyway {

/// Sends a `flush_all` to every server and store under `route`, once each, and finishes `call` with
/// ok only if all of them flushed, shadows aside.
void flush_all(const Route& route, Call& call);

}  // namespace keyway
