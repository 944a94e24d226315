#pragma once

#include <functional>
#include <optional>

#include "routing/config/config.hpp"
#include "routing/config/value.hpp"

namespace keyway::config {

using RouteKind = decltype(Route::kind);

/// Gives null for a child that is absent or wrong.
using ReadChild = std::function<RoutePtr(const Value&)>;

/// Reads a route that is written as an object with a `type`.
std::optional<RouteKind> read_typed_route(const Value& value, const ReadChild& child);

}  // namespace keyway::config
