#include "routing/plan.hpp"

#include <span>

#include "routing/core/backend.hpp"
#include "routing/placement/placement.hpp"

namespace keyway {
namespace {

/// The same in every process, whatever address it has for the server.
std::uint64_t identity_of(const std::string& pool, const config::Server& server) {
  return hash_bytes(pool + '\0' + server.name);
}

std::map<MemberId, Plan::Member> members_of(const config::Config& config,
                                            const config::TraitsByPath& all) {
  std::set<std::string> pools;
  for (const auto& [path, traits] : all) {
    const config::Route& route = *traits.route;
    if (route.nature.spans ||
        (route.is(config::Role::pool) &&
         (config.pools.at(route.pool).may_rehash() || config.pools.at(route.pool).discover))) {
      pools.insert(traits.pools.begin(), traits.pools.end());
    }
  }
  std::map<MemberId, Plan::Member> members;
  std::set<std::string> addresses;
  for (const auto& [name, pool] : config.pools) {
    for (const config::Server& server : pool.servers) {
      if (pools.contains(name) && config.can_share(pool) &&
          addresses.insert(server.address.text()).second) {
        members.emplace(MemberId{identity_of(name, server)}, Plan::Member{name, server});
      }
    }
  }
  // A pool that has found one server may have others that have departed.
  const bool is_alone =
      members.size() == 1 && !config.pools.at(members.begin()->second.pool).discover;
  return is_alone ? decltype(members){} : members;
}

std::set<ServerId> servers_of(const config::Config& config, const config::Traits& traits) {
  std::set<ServerId> servers;
  for (const std::string& pool : traits.pools) {
    for (const config::Server& server : config.pools.at(pool).servers) {
      servers.insert(server_id(server.address.text()));
    }
  }
  if (traits.has_store) {
    servers.insert(server_id("local"));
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
Plan::Redundancy redundancy_of(const Plan& plan, const config::Route& route) {
  Plan::Redundancy made;
  if (route.is(config::Role::pool)) {
    const config::Pool& pool = plan.config->pools.at(route.pool);
    if (pool.on_failure == config::OnFailure::rehash) {
      for (const config::Server& server : pool.servers) {
        made.copies.push_back({server_id(server.address.text())});
      }
      made.needs_sharing = !pool.names_on_failure;
      made.needed = (pool.servers.size() + 1) / 2;
    }
  } else if (route.nature.children_needed) {
    for (const config::RoutePtr& child : route.children) {
      if (auto copy = servers_of(*plan.config, plan.traits_of(*child)); !copy.empty()) {
        made.copies.push_back(std::move(copy));
      }
    }
    made.needed = *route.nature.children_needed;
  }
  return made;
}

}  // namespace

Plan::Plan(std::shared_ptr<const config::Config> settings, const Plan* previous,
           FormersByPool former_layouts)
    : config(std::move(settings)), formers(std::move(former_layouts)) {
  std::set<std::string> resized;
  for (const auto& [name, pool] : config->pools) {
    placements[name] = pool.servers.empty() ? nullptr : std::make_shared<Placement>(pool);
    if (!formers[name].empty()) {
      resized.insert(name);
    }
  }
  traits = config::derive_traits(*config, config->route.get(), resized);
  members = members_of(*config, traits);
  std::set<ServerId> later;
  for (const auto& [path, each] : traits) {
    const config::Route* route = each.route;
    if (route->nature.goes_by_key && !route->nature.only_selects) {
      for (const config::RoutePtr& child : std::span(route->children).subspan(1)) {
        later.merge(servers_of(*config, traits_of(*child)));
      }
    }
    if (Redundancy redundancy = redundancy_of(*this, *route); redundancy.copies.size() > 1) {
      redundancies.push_back(std::move(redundancy));
    }
    const std::any before = previous != nullptr ? previous->shared_by(*route) : std::any();
    if (std::any part = route->settings ? route->settings->share(*config, before) : std::any();
        part.has_value()) {
      shared.emplace(path, std::move(part));
    }
  }
  second_choices = with_names(*config, later);
}

std::optional<ServerId> Plan::tag_of(ServerId server) const {
  return second_choices.contains(server) ? std::optional(second_choices.at(server)) : std::nullopt;
}

std::any Plan::shared_by(const config::Route& route) const {
  return shared.contains(route.path) ? shared.at(route.path) : std::any();
}

}  // namespace keyway
