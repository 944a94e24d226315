#include "routing/config/review.hpp"

#include <algorithm>

#include "routing/config/distributions.hpp"
#include "routing/config/overlap.hpp"
#include "routing/config/text.hpp"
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

std::string slip_in(const PrefixRoute& route) {
  for (const auto& [prefix, child] : route.routes) {
    if (prefix.ends_with('*') || prefix.ends_with(' ')) {
      return quote(prefix) + " is matched as it stands, last character and all";
    }
    if (prefix == "default" && !route.fallback) {
      return R"("default" is a prefix here; for all other keys, it goes beside "routes")";
    }
  }
  return {};
}

bool cannot_tell_ttls(const Config& config, const RoutePtr& route) {
  const auto* pool = std::get_if<PoolRoute>(&route->kind);
  return pool != nullptr ? config.pools.at(pool->pool).upstream.protocol != Protocol::meta
                         : std::ranges::any_of(children(*route), [&](const RoutePtr& child) {
                             return cannot_tell_ttls(config, child);
                           });
}

/// Empty if the route itself keeps every promise.
std::string hazard_of(const Config& config, const Route& route) {
  if (const auto* prefix = std::get_if<PrefixRoute>(&route.kind)) {
    return slip_in(*prefix);
  }
  if (const auto* replicate = std::get_if<ReplicateRoute>(&route.kind);
      replicate != nullptr && std::ranges::any_of(replicate->to, [&](const RoutePtr& child) {
        return cannot_tell_ttls(config, child);
      })) {
    return "only a meta pool can tell TTLs, so an item that is in use as it expires can be copied "
           "back with fill_ttl_s, again and again";
  }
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

using Reached = std::map<std::string_view, const Route*>;

void collect(const RoutePtr& route, Reached& reached) {
  if (reached.emplace(route->path, route.get()).second) {
    for (const RoutePtr& child : children(*route)) {
      collect(child, reached);
    }
  }
}

std::set<std::string> pools_among(const Reached& reached) {
  std::set<std::string> pools;
  for (const auto& [path, route] : reached) {
    if (const auto* pool = std::get_if<PoolRoute>(&route->kind)) {
      pools.insert(pool->pool);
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
  Reached reached;
  collect(listener.route, reached);
  for (const std::string& name : pools_among(reached)) {
    for (const Server& server : config.pools.at(name).servers) {
      if (leads_to(server.address, listener.address)) {
        warn(member_path("pools", name),
             quote(server.address.text()) +
                 " is keyway's own listener, so requests would go round until they time out");
      }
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
    collect(listener.route, reached);
    find_loops(config, listener, warn);
  }
  for (const auto& [path, route] : reached) {
    if (const std::string hazard = hazard_of(config, *route); !hazard.empty()) {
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
  for (const auto& [name, route] : config.routes) {
    if (!reached.contains(route->path)) {
      warn(member_path("routes", name), "no listener's route uses this route");
    }
  }
}

}  // namespace keyway::config
