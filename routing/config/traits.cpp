#include "routing/config/traits.hpp"

#include <algorithm>
#include <utility>

#include "routing/config/route.hpp"

namespace keyway::config {
namespace {

Traits traits_of_pool(const Config& config, const std::string& name, bool is_resized) {
  const Pool& pool = config.pools.at(name);
  // Requests wait for servers that are yet to be found, and then meet whatever pool those make.
  const bool may_move_keys = is_resized || pool.awaited;
  const bool is_meta = pool.upstream.protocol == Protocol::meta;
  return {.keeps_order = !may_move_keys && !pool.keep_routing_prefix &&
                         pool.upstream.protocol != Protocol::text,
          .copies = may_move_keys ? Copies::on_writes : Copies::never,
          .locks = may_move_keys,
          .first_only = pool.conditional_writes == ConditionalWrites::fail,
          .tells_ttls = is_meta,
          .is_shared = is_meta && config.journal.share,
          .pools = {name}};
}

Traits traits_of_typed(const Config& config, const Route& route, const TraitsByPath& all) {
  const Nature& nature = route.nature;
  Traits traits{.keeps_order = nature.keeps_order,
                .copies = nature.copies,
                .first_only = nature.first_only,
                .covers = nature.children_needed.has_value(),
                .is_shared = config.journal.share && nature.loss.empty()};
  for (const std::vector<KeyChange>& changes : nature.changes) {
    traits.shortens_keys |= std::ranges::any_of(changes, &KeyChange::shortens);
  }
  for (const RoutePtr& child : route.children) {
    const Traits& below = all.at(child->path);
    traits.pools.insert(below.pools.begin(), below.pools.end());
    traits.has_store |= below.has_store;
    // What becomes of a mirror's copies is nothing to the routes above.
    if (!route.is(Role::mirrors) || child == route.children.front()) {
      traits.keeps_order &= below.keeps_order;
      traits.copies = std::max(traits.copies, below.copies);
      traits.shortens_keys |= below.shortens_keys;
      traits.tells_ttls &= below.tells_ttls;
      traits.is_shared &= below.is_shared;
    }
  }
  traits.locks = nature.goes_by_key && !route.is(Role::selects) && traits.copies != Copies::never;
  return traits;
}

void put_under_lock(const Route& route, TraitsByPath& all) {
  for (const RoutePtr& child : route.children) {
    if (!std::exchange(all.at(child->path).is_under_lock, true)) {
      put_under_lock(*child, all);
    }
  }
}

void derive(const Config& config, const Route& route, const std::set<std::string>& resized,
            TraitsByPath& all) {
  if (all.contains(route.path)) {
    return;
  }
  for (const RoutePtr& child : route.children) {
    derive(config, *child, resized, all);
  }
  Traits& traits = all[route.path] = {.has_store = true};
  if (route.settings) {
    traits = traits_of_typed(config, route, all);
  } else if (route.is(Role::pool)) {
    traits = traits_of_pool(config, route.pool, resized.contains(route.pool));
  }
  traits.route = &route;
  if (traits.locks) {
    put_under_lock(route, all);
  }
}

void find_uncovered(const Route& route, std::set<const Route*>& found) {
  if (!found.insert(&route).second) {
    return;
  }
  for (const RoutePtr& child : route.children) {
    const bool is_mirror = route.is(Role::mirrors) && child != route.children.front();
    if (!is_mirror && std::ranges::count(route.nature.covered, child.get()) == 0) {
      find_uncovered(*child, found);
    }
  }
}

}  // namespace

void give_stand_ins(Config& config) {
  std::set<const Route*> uncovered;
  for (const Listener& listener : config.listeners) {
    find_uncovered(*listener.route, uncovered);
  }
  for (const Route* route : uncovered) {
    if (!route->is(Role::pool)) {
      continue;
    }
    Pool& pool = config.pools.at(route->pool);
    if (!pool.names_on_failure && pool.servers.size() != 1 && config.can_share(pool)) {
      pool.on_failure = OnFailure::rehash;
    }
  }
}

TraitsByPath derive_traits(const Config& config, const Route* also,
                           const std::set<std::string>& resized) {
  TraitsByPath all;
  for (const Listener& listener : config.listeners) {
    derive(config, *listener.route, resized, all);
  }
  if (also != nullptr) {
    derive(config, *also, resized, all);
  }
  return all;
}

std::set<std::string> places_of(const Config& config, const Traits& traits) {
  std::set<std::string> places;
  if (traits.has_store) {
    places.insert("local");
  }
  for (const std::string& name : traits.pools) {
    const Pool& pool = config.pools.at(name);
    if (pool.discover) {
      places.insert(pool.discover->text());
    }
    for (const Server& server : pool.servers) {
      places.insert(server.address.text());
    }
  }
  return places;
}

}  // namespace keyway::config
