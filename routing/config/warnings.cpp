#include "routing/config/warnings.hpp"

#include <algorithm>

#include "routing/config/distributions.hpp"
#include "routing/config/tree.hpp"

namespace keyway::config {
namespace {

/// Whether the children that serve anything are not all one. A refusal loses nothing.
bool children_differ(const Route& route) {
  std::vector<RoutePtr> serving = children(route);
  std::erase_if(serving, [](const RoutePtr& child) {
    return std::holds_alternative<ErrorRoute>(child->kind);
  });
  return std::ranges::any_of(
      serving, [&](const RoutePtr& child) { return !same_target(*child, *serving.front()); });
}

/// Empty if the route itself keeps every promise.
std::string_view hazard_of(const Route& route) {
  if (std::holds_alternative<NullRoute>(route.kind)) {
    return "a null route discards writes, so a value stored elsewhere for its keys stays as it was";
  }
  if (std::holds_alternative<OperationRoute>(route.kind) && children_differ(route)) {
    return "sends a key's reads and writes apart, so a read can return an old value";
  }
  if (std::holds_alternative<RateLimitRoute>(route.kind) && children_differ(route)) {
    return "\"otherwise\" sends a key's reads and writes apart over the limit, so a read can "
           "return an old value";
  }
  return {};
}

void collect(const RoutePtr& route, std::map<std::string_view, const Route*>& reached) {
  if (reached.emplace(route->path, route.get()).second) {
    for (const RoutePtr& child : children(*route)) {
      collect(child, reached);
    }
  }
}

}  // namespace

void find_warnings(const Config& config, const Origins& origins, Problems& warnings) {
  const auto warn = [&](const std::string& path, std::string_view cause) {
    const auto found = origins.find(path);
    warnings.add(found != origins.end() ? found->second : Origin{}, path, cause);
  };
  std::map<std::string_view, const Route*> reached;
  for (const Listener& listener : config.listeners) {
    collect(listener.route, reached);
  }
  std::set<std::string_view> used_pools;
  for (const auto& [path, route] : reached) {
    if (const auto* pool = std::get_if<PoolRoute>(&route->kind)) {
      used_pools.insert(pool->pool);
    }
    if (const std::string_view hazard = hazard_of(*route); !hazard.empty()) {
      warn(route->path, hazard);
    }
  }
  for (const auto& [name, pool] : config.pools) {
    if (!used_pools.contains(name)) {
      warn(member_path("pools", name), "no listener's route uses this pool");
    }
    const std::string_view hazard = positional_hazard(pool.distribution);
    if (!hazard.empty() && pool.servers.size() != 1) {
      warn(member_path("pools", name),
           std::string(name_of(pool.distribution)) +
               " places keys by position: " + std::string(hazard) +
               (pool.discover ? ", and DNS decides the list" : "; try edits with keyway diff"));
    }
  }
  for (const auto& [name, route] : config.routes) {
    if (!reached.contains(route->path)) {
      warn(member_path("routes", name), "no listener's route uses this route");
    }
  }
}

}  // namespace keyway::config
