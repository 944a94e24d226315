#include "routing/config/overlap.hpp"

#include <algorithm>
#include <map>
#include <utility>

namespace keyway::config {
namespace {

/// By a place and how keys are changed on the way there: whether every key gets there.
std::map<std::pair<std::string, Way>, bool> reach_of(const Config& config, const Route& top,
                                                     const TraitsByPath& all) {
  std::map<std::pair<std::string, Way>, bool> reach;
  follow(top, {Way{}}, [&](const Route& route, const Ways& ways) {
    if (!route.settings) {
      for (const std::string& place : places_of(config, all.at(route.path))) {
        for (const Way& way : ways) {
          reach[{place, way.widened()}] |= way.is_certain;
        }
      }
    }
    return true;
  });
  return reach;
}

/// Whether a key that is shortened on `one` can be what another key becomes on `other`.
bool merges(const Way& one, const Way& other) {
  return !one.shortened_by.empty() && !one.is_mirrored && !other.is_mirrored &&
         one.aside == other.aside && one.widened() != other.widened() &&
         (one.stored.starts_with(other.stored) || other.stored.starts_with(one.stored));
}

}  // namespace

bool has_meeting_pools(const Config& config, const Route& route) {
  const auto is_fixed_pool = [&](const RoutePtr& child) {
    return child->is(Role::pool) && !config.pools.at(child->pool).servers.empty();
  };
  if (!route.nature.lets_pools_meet || !std::ranges::all_of(route.children, is_fixed_pool)) {
    return false;
  }
  const std::set<std::string> first = places_of(config, {.pools = {route.children.front()->pool}});
  return std::ranges::any_of(places_of(config, {.pools = {route.children.back()->pool}}),
                             [&](const std::string& place) { return first.contains(place); });
}

std::optional<Overlap> find_overlap(const Config& config, const Route& route,
                                    const TraitsByPath& all) {
  if ((!route.is(Role::copies) && !route.is(Role::mirrors)) || has_meeting_pools(config, route)) {
    return std::nullopt;
  }
  std::optional<Overlap> found;
  std::map<std::pair<std::string, Way>, bool> earlier;
  for (const RoutePtr& child : route.children) {
    for (const auto& [place, certain] : reach_of(config, *child, all)) {
      const auto [other, is_first] = earlier.emplace(place, certain);
      if (!is_first && !(found && found->certain)) {
        found = Overlap{place.first, certain && other->second};
      }
      other->second = other->second || certain;
    }
  }
  return found;
}

std::string_view find_merge(const Route& top, const std::string& start) {
  std::string_view found;
  std::map<std::string_view, Ways> by_pool;
  follow(top, {Way{.given = start, .stored = start}}, [&](const Route& route, const Ways& ways) {
    for (const Way& way : ways) {
      if (route.nature.merges_spellings && !way.is_mirrored) {
        found = route.path;
      } else if (!route.settings) {
        by_pool[route.pool].insert(way);
      }
    }
    return found.empty();
  });
  for (const auto& [pool, ways] : by_pool) {
    for (const Way& way : ways) {
      if (found.empty() && std::ranges::any_of(ways, std::bind_front(merges, way))) {
        found = way.shortened_by;
      }
    }
  }
  return found;
}

}  // namespace keyway::config
