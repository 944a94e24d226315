#pragma once

#include <array>
#include <string_view>
#include <vector>

#include "routing/config/config.hpp"

namespace keyway::config {

/// In the order of the alternatives of `Route::kind`.
inline constexpr auto type_names = std::to_array<std::string_view>(
    {"pool", "local", "prefix", "operation", "failover", "replicate", "hot", "warmup", "shadow",
     "rewrite", "rate_limit", "null", "error"});
static_assert(type_names.size() == std::variant_size_v<decltype(Route::kind)>);

/// Its `type` in the configuration, or `pool` or `local`.
std::string_view type_name(const Route& route);

/// The routes directly under it, in the order of its fields. None is null; one may come twice.
std::vector<RoutePtr> children(const Route& route);

/// Whether both are the same pool, the local store or the same named route.
bool same_target(const Route& one, const Route& other);

}  // namespace keyway::config
