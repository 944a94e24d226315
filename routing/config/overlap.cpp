#include "routing/config/overlap.hpp"

#include <map>
#include <utility>

#include "routing/config/tree.hpp"

namespace keyway::config {
namespace {

template <typename... Kinds>
bool is_any(const Route& route) {
  return (std::holds_alternative<Kinds>(route.kind) || ...);
}

/// By how keys are rewritten on the way and by a name: whether every key may get there.
using Reach = std::map<std::pair<std::string, std::string>, bool>;

/// The names are those of pools, or `local`.
void follow(const Route& route, std::string rewriting, bool certain, Reach& reach) {
  const auto* pool = std::get_if<PoolRoute>(&route.kind);
  if (pool != nullptr || is_any<LocalRoute>(route)) {
    reach[{rewriting, pool != nullptr ? pool->pool : "local"}] |= certain;
  }
  if (const auto* rewrite = std::get_if<RewriteRoute>(&route.kind);
      rewrite != nullptr && !(rewrite->strip_prefix.empty() && rewrite->add_prefix.empty())) {
    rewriting.append(rewrite->strip_prefix).append(" ").append(rewrite->add_prefix).append(" ");
  }
  for (const RoutePtr& child : children(route)) {
    follow(*child, rewriting, certain && !is_any<PrefixRoute, OperationRoute>(route), reach);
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
      places[{target.first, pool->second.discover->address.text()}] |= certain;
    }
    for (const Server& server : pool->second.servers) {
      places[{target.first, server.address.text()}] |= certain;
    }
  }
  return places;
}

}  // namespace

std::optional<Overlap> find_overlap(const Config& config, const Route& route) {
  if (!is_any<ReplicateRoute, WarmupRoute, ShadowRoute>(route)) {
    return std::nullopt;
  }
  std::optional<Overlap> found;
  Reach earlier;
  for (const RoutePtr& child : children(route)) {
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
