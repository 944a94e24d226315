#include "routing/config/overlap.hpp"

#include <algorithm>
#include <map>
#include <utility>

#include "routing/config/route.hpp"

namespace keyway::config {
namespace {

/// By how keys are rewritten on the way and by a name: whether every key may get there.
using Reach = std::map<std::pair<std::string, std::string>, bool>;

/// The names are those of pools, or `local`.
void follow(const Route& route, std::string rewriting, bool certain, Reach& reach) {
  if (!route.settings) {
    reach[{rewriting, route.is(Role::pool) ? route.pool : "local"}] |= certain;
    return;
  }
  rewriting += route.settings->rewriting();
  for (const RoutePtr& child : route.children) {
    follow(*child, rewriting, certain && !route.is(Role::selects), reach);
  }
}

/// The names are addresses, or `local`.
Reach places_under(const Config& config, const Route& route) {
  Reach pools;
  follow(route, "", true, pools);
  Reach places;
  for (const auto& [target, certain] : pools) {
    const auto pool = config.pools.find(target.second);
    if (pool == config.pools.end()) {
      places[target] |= certain;
      continue;
    }
    if (pool->second.discover) {
      places[{target.first, pool->second.discover->text()}] |= certain;
    }
    for (const Server& server : pool->second.servers) {
      places[{target.first, server.address.text()}] |= certain;
    }
  }
  return places;
}

bool is_fixed_pool(const Config& config, const Route& route) {
  return route.is(Role::pool) && config.pools.at(route.pool).on_failure != OnFailure::rehash &&
         !config.pools.at(route.pool).servers.empty();
}

bool has_meeting_pools(const Config& config, const Route& route) {
  return route.settings && route.settings->lets_pools_meet() && route.children.size() == 2 &&
         are_meeting_pools(config, *route.children.front(), *route.children.back());
}

}  // namespace

bool are_meeting_pools(const Config& config, const Route& one, const Route& other) {
  if (!is_fixed_pool(config, one) || !is_fixed_pool(config, other)) {
    return false;
  }
  const Reach others = places_under(config, other);
  return std::ranges::any_of(places_under(config, one),
                             [&](const auto& place) { return others.contains(place.first); });
}

std::set<std::string> meeting_pools(const Config& config) {
  std::set<std::string> pools;
  for (const Listener& listener : config.listeners) {
    for (const auto& [path, route] : routes_under({listener.route})) {
      if (has_meeting_pools(config, *route)) {
        pools.insert({route->children.front()->pool, route->children.back()->pool});
      }
    }
  }
  return pools;
}

std::optional<Overlap> find_overlap(const Config& config, const Route& route) {
  if (!route.is(Role::copies) && !route.is(Role::mirrors)) {
    return std::nullopt;
  }
  if (has_meeting_pools(config, route)) {
    return std::nullopt;
  }
  std::optional<Overlap> found;
  Reach earlier;
  for (const RoutePtr& child : route.children) {
    for (const auto& [place, certain] : places_under(config, *child)) {
      const auto [other, is_first] = earlier.emplace(place, certain);
      if (!is_first && !(found && found->certain)) {
        found = Overlap{place.second, certain && other->second};
      }
      other->second = other->second || certain;
    }
  }
  return found;
}

}  // namespace keyway::config
