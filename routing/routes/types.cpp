#include <array>

#include "routing/config/route.hpp"

namespace keyway {

/// Every type of route. Each has a file in this folder, which instantiates its `route_type`.
constexpr std::array listed_types{
    config::route_type<struct PrefixRoute>,        config::route_type<struct OperationRoute>,
    config::route_type<struct FailoverRoute>,      config::route_type<struct ReplicateRoute>,
    config::route_type<struct HotRoute>,           config::route_type<struct WarmupRoute>,
    config::route_type<struct ShadowRoute>,        config::route_type<struct RewriteRoute>,
    config::route_type<struct ChunkRoute>,         config::route_type<struct RateLimitRoute>,
    config::route_type<struct NullRoute>,          config::route_type<struct ErrorRoute>,
    config::route_type<struct RoutingPrefixRoute>, config::route_type<struct HashRoute>,
    config::route_type<struct MigrateRoute>,
};

std::vector<config::RouteType> config::route_types() {
  std::vector<RouteType> types;
  types.reserve(listed_types.size());
  for (const auto describe : listed_types) {
    types.push_back(describe());
  }
  return types;
}

}  // namespace keyway
