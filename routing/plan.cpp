#include "routing/plan.hpp"

#include "routing/config/route.hpp"
#include "routing/core/backend.hpp"
#include "routing/placement/placement.hpp"

namespace keyway {
namespace {

/// The same in every process, whatever address it has for the server.
std::uint64_t identity_of(const std::string& pool, const config::Server& server) {
  return hash_bytes(pool + '\0' + server.name);
}

std::map<MemberId, Plan::Member> members_of(const config::Config& config,
                                            const std::vector<config::RoutePtr>& roots) {
  std::set<std::string> pools;
  for (const auto& [path, route] : config::routes_under(roots)) {
    // Each host has a near server of its own, which can neither keep nor share notes for others.
    if (route->settings && route->settings->is_near_tier()) {
      continue;
    }
    if (route->is(config::Role::falls_back) || route->is(config::Role::copies) ||
        (route->settings && route->settings->repeats_writes())) {
      for (const auto& [below, each] : config::routes_under(route->children)) {
        pools.insert(each->pool);
      }
    } else if (route->is(config::Role::pool) &&
               config.pools.at(route->pool).on_failure == config::OnFailure::rehash) {
      pools.insert(route->pool);
    }
  }
  std::map<MemberId, Plan::Member> members;
  std::set<std::string> addresses;
  for (const auto& [name, pool] : config.pools) {
    for (const config::Server& server : pool.servers) {
      if (pools.contains(name) && pool.upstream.protocol == Protocol::meta &&
          !pool.keep_routing_prefix && addresses.insert(server.address.text()).second) {
        members.emplace(MemberId{identity_of(name, server)}, Plan::Member{name, server});
      }
    }
  }
  return config.journal.share && members.size() > 1 ? members : decltype(members){};
}

std::set<ServerId> servers_under(const config::Config& config,
                                 const std::vector<config::RoutePtr>& roots) {
  std::set<ServerId> servers;
  for (const auto& [path, route] : config::routes_under(roots)) {
    if (route->is(config::Role::pool)) {
      for (const config::Server& server : config.pools.at(route->pool).servers) {
        servers.insert(server_id(server.address.text()));
      }
    } else if (route->is(config::Role::store)) {
      servers.insert(server_id("local"));
    }
  }
  return servers;
}

/// One that has no name of its own goes by its address.
std::map<ServerId, ServerId> with_names(const config::Config& config,
                                        const std::set<ServerId>& servers) {
  std::map<ServerId, ServerId> named;
  for (const auto& [name, pool] : config.pools) {
    for (const config::Server& server : pool.servers) {
      const std::string address = server.address.text();
      if (server.name != address && servers.contains(server_id(address))) {
        named.emplace(server_id(address), ServerId{identity_of(name, server)});
      }
    }
  }
  for (const ServerId id : servers) {
    named.emplace(id, id);
  }
  return named;
}

/// It has no copies if the route cannot do without any of its servers.
Plan::Redundancy redundancy_of(const config::Config& config, const config::Route& route) {
  Plan::Redundancy made;
  if (route.is(config::Role::pool)) {
    const config::Pool& pool = config.pools.at(route.pool);
    if (pool.on_failure == config::OnFailure::rehash) {
      for (const config::Server& server : pool.servers) {
        made.copies.push_back({server_id(server.address.text())});
      }
      made.needed = (pool.servers.size() + 1) / 2;
    }
  } else if (route.settings && route.settings->children_needed()) {
    for (const config::RoutePtr& child : route.children) {
      if (Plan::Redundancy::Copy copy = servers_under(config, {child}); !copy.empty()) {
        made.copies.push_back(std::move(copy));
      }
    }
    made.needed = route.settings->children_needed().value_or(1);
  }
  return made;
}

}  // namespace

Plan::Plan(std::shared_ptr<const config::Config> settings, const Plan* previous,
           FormersByPool former_layouts)
    : config(std::move(settings)), formers(std::move(former_layouts)) {
  for (const auto& [name, pool] : config->pools) {
    placements[name] = pool.servers.empty() ? nullptr : std::make_shared<Placement>(pool);
    formers.try_emplace(name);
  }
  std::vector<config::RoutePtr> roots{config->route};
  for (const config::Listener& listener : config->listeners) {
    roots.push_back(listener.route);
  }
  members = members_of(*config, roots);
  std::vector<config::RoutePtr> later_children;
  for (const auto& [path, route] : config::routes_under(roots)) {
    if (route->is(config::Role::falls_back) || route->is(config::Role::copies)) {
      later_children.insert(later_children.end(), route->children.begin() + 1,
                            route->children.end());
    }
    if (Redundancy redundancy = redundancy_of(*config, *route); redundancy.copies.size() > 1) {
      redundancies.push_back(std::move(redundancy));
    }
    const std::any before = previous != nullptr ? previous->shared_by(*route) : std::any();
    if (std::any part = route->settings ? route->settings->share(*config, before) : std::any();
        part.has_value()) {
      shared.emplace(path, std::move(part));
    }
  }
  second_choices = with_names(*config, servers_under(*config, later_children));
}

std::optional<ServerId> Plan::tag_of(ServerId server) const {
  const auto found = second_choices.find(server);
  return found != second_choices.end() ? std::optional(found->second) : std::nullopt;
}

std::any Plan::shared_by(const config::Route& route) const {
  const auto found = shared.find(route.path);
  return found != shared.end() ? found->second : std::any();
}

}  // namespace keyway
