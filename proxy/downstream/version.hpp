#pragma once

#include "routing/core/route.hpp"

namespace keyway {

/// Answers `version` with keyway's own level, or with that of the oldest server under `route` whose
/// version is known. A shadow's servers do not count. It waits a moment for those that have never
/// been asked.
void answer_version(const Route& route, const RouteContext& context, Call& call);

/// The same, as far as it is known already.
Release release_of(const Route& route);

}  // namespace keyway
