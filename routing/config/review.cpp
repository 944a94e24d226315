#include "routing/config/review.hpp"

#include <algorithm>

#include "routing/config/distributions.hpp"
#include "routing/config/overlap.hpp"
#include "routing/config/text.hpp"

namespace keyway::config {
namespace {

/// As far as it shows without looking a name up.
bool leads_to(const Address& server, const Address& listener) {
  const auto is_here = [](const std::string& host) {
    return host == "127.0.0.1" || host == "0.0.0.0" || lower_case(host) == "localhost";
  };
  return server.text() == listener.text() ||
         (server.port == listener.port && is_here(server.host) && is_here(listener.host));
}

/// Adds problems by path.
struct Report {
  void operator()(const std::string& path, std::string_view cause) const {
    const auto found = origins.find(path);
    problems.add(found != origins.end() ? found->second : Origin{}, path, cause);
  }

  const Origins& origins;
  Problems& problems;
};

void find_loops(const Config& config, const Listener& listener, const Traits& traits,
                const Report& warn) {
  for (const std::string& name : traits.pools) {
    for (const Server& server : config.pools.at(name).servers) {
      if (leads_to(server.address, listener.address)) {
        warn(member_path("pools", name),
             quote(server.address.text()) +
                 " is keyway's own listener, so requests would go round until they time out");
      }
    }
  }
}

/// Refuses a route that would take the spellings of one item's key for different keys.
void refuse_merges(const Route& root, const TraitsByPath& all, const Report& refuse) {
  follow(root, {Way{}}, [&](const Route& route, const Ways& ways) {
    if (!route.nature.goes_by_key || !all.at(route.path).shortens_keys) {
      return true;
    }
    std::string_view path;
    for (auto way = ways.begin(); way != ways.end() && path.empty(); ++way) {
      path = find_merge(route, way->stored);
    }
    if (!path.empty()) {
      const std::string lower(all.at(path).route->type.name);
      const std::string upper(route.type.name);
      refuse(route.path, "the " + lower + " at " + std::string(path) +
                             " takes several keys for one item, which this " + upper +
                             " would keep apart and so serve wrong or old values; put the " +
                             lower + " above the " + upper);
    }
    return path.empty();
  });
}

/// Warns of a drained server whose keys no other server takes.
void review_drains(const Config& config, const TraitsByPath& all, const Report& warn) {
  std::set<std::string> covered;
  for (const auto& [path, traits] : all) {
    if (traits.route->nature.children_needed) {
      covered.insert(traits.pools.begin(), traits.pools.end());
    }
  }
  for (const auto& [name, pool] : config.pools) {
    const auto drained = std::ranges::find_if(pool.servers, &Server::drain);
    if (drained != pool.servers.end() && pool.on_failure != OnFailure::rehash &&
        !covered.contains(name)) {
      warn(member_path("pools", name),
           quote(drained->name) +
               R"( is drained, and requests for its keys will fail: the pool has no replica, no )"
               R"(failover and no "on_failure": "rehash")");
    }
  }
}

void review_pools(const Config& config, const std::set<std::string>& used, const Report& warn) {
  for (const auto& [name, pool] : config.pools) {
    if (!used.contains(name)) {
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
}

}  // namespace

void review(const Config& config, const Origins& origins, Problems& errors, Problems& warnings) {
  const Report warn{origins, warnings};
  const Report refuse{origins, errors};
  const TraitsByPath all = derive_traits(config);
  std::set<std::string> used;
  for (const Listener& listener : config.listeners) {
    const Traits& traits = all.at(listener.route->path);
    used.insert(traits.pools.begin(), traits.pools.end());
    find_loops(config, listener, traits, warn);
    refuse_merges(*listener.route, all, refuse);
  }
  for (const auto& [path, traits] : all) {
    const Route* route = traits.route;
    if (!route->nature.loss.empty()) {
      warn(route->path, route->nature.loss);
    }
    if (const std::string advice = route->settings ? route->settings->advice(*route, all) : "";
        !advice.empty()) {
      warn(route->path, advice);
    }
    if (const std::optional<Overlap> overlap = find_overlap(config, *route, all)) {
      (overlap->certain ? refuse : warn)(
          route->path,
          "two of its children reach " + quote(overlap->place) +
              ", where a write would run twice or be undone; give each its own servers");
    }
  }
  review_pools(config, used, warn);
  review_drains(config, all, warn);
  for (const auto& [name, route] : config.routes) {
    if (!all.contains(route->path)) {
      warn(member_path("routes", name), "no listener's route uses this route");
    }
  }
}

}  // namespace keyway::config
