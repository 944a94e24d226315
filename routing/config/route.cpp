#include "routing/config/route.hpp"

#include <algorithm>

namespace keyway::config {

Route Route::to_pool(std::string path, const std::string& pool) {
  return {.path = std::move(path),
          .type = {.name = "pool", .role = Role::pool},
          .pool = pool,
          .shown = {{.key = "name", .value = pool, .phrase = pool, .steers = true}}};
}

bool Route::children_differ() const {
  std::vector<RoutePtr> serving = children;
  std::erase_if(serving, [](const RoutePtr& child) { return child->is(Role::refuses); });
  return std::ranges::any_of(
      serving, [&](const RoutePtr& child) { return !child->is_same_target(*serving.front()); });
}

std::map<std::string_view, const Route*> routes_under(std::vector<RoutePtr> roots) {
  std::map<std::string_view, const Route*> reached;
  while (!roots.empty()) {
    const RoutePtr route = std::move(roots.back());
    roots.pop_back();
    if (route && reached.emplace(route->path, route.get()).second) {
      roots.insert(roots.end(), route->children.begin(), route->children.end());
    }
  }
  return reached;
}

bool reaches_pool(const RoutePtr& route) {
  return std::ranges::any_of(routes_under({route}),
                             [](const auto& each) { return each.second->is(Role::pool); });
}

bool reaches_pool_without_meta(const Config& config, const std::vector<RoutePtr>& routes) {
  return std::ranges::any_of(routes_under(routes), [&](const auto& each) {
    const Route& route = *each.second;
    return route.is(Role::pool) && config.pools.at(route.pool).upstream.protocol != Protocol::meta;
  });
}

bool is_shared(const Config& config, const std::vector<RoutePtr>& routes) {
  return config.journal.share && std::ranges::all_of(routes_under(routes), [&](const auto& each) {
           const Route& route = *each.second;
           if (route.is(Role::pool)) {
             return config.pools.at(route.pool).upstream.protocol == Protocol::meta;
           }
           return route.settings && route.settings->hazard(config, route).empty();
         });
}

}  // namespace keyway::config
