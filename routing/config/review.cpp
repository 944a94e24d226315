#include "routing/config/review.hpp"

#include <algorithm>

#include "routing/config/distributions.hpp"
#include "routing/config/overlap.hpp"
#include "routing/config/text.hpp"

namespace keyway::config {
namespace {

using Reached = std::map<std::string_view, const Route*>;

std::set<std::string> pools_among(const Reached& reached) {
  std::set<std::string> pools;
  for (const auto& [path, route] : reached) {
    if (route->is(Role::pool)) {
      pools.insert(route->pool);
    }
  }
  return pools;
}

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

void find_loops(const Config& config, const Listener& listener, const Report& warn) {
  for (const std::string& name : pools_among(routes_under({listener.route}))) {
    for (const Server& server : config.pools.at(name).servers) {
      if (leads_to(server.address, listener.address)) {
        warn(member_path("pools", name),
             quote(server.address.text()) +
                 " is keyway's own listener, so requests would go round until they time out");
      }
    }
  }
}

/// Warns of a drained server whose keys no other server takes.
void review_drains(const Config& config, const Reached& reached, const Report& warn) {
  std::set<std::string> covered;
  for (const auto& [path, route] : reached) {
    if (route->settings && route->settings->children_needed()) {
      covered.merge(pools_among(routes_under(route->children)));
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
  Reached reached;
  for (const Listener& listener : config.listeners) {
    reached.merge(routes_under({listener.route}));
    find_loops(config, listener, warn);
  }
  for (const auto& [path, route] : reached) {
    const std::string hazard = route->settings ? route->settings->hazard(config, *route) : "";
    if (!hazard.empty()) {
      warn(route->path, hazard);
    }
    if (const std::optional<Overlap> overlap = find_overlap(config, *route)) {
      (overlap->certain ? refuse : warn)(
          route->path,
          "two of its children reach " + quote(overlap->place) +
              ", where a write would run twice or be undone; give each its own servers");
    }
  }
  review_pools(config, pools_among(reached), warn);
  review_drains(config, reached, warn);
  for (const auto& [name, route] : config.routes) {
    if (!reached.contains(route->path)) {
      warn(member_path("routes", name), "no listener's route uses this route");
    }
  }
}

}  // namespace keyway::config
