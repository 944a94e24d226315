#include "proxy/upstream/fleet.hpp"

#include <algorithm>
#include <utility>

#include "routing/core/backend.hpp"
#include "routing/placement/placement.hpp"

namespace keyway {

std::shared_ptr<ServerState> Fleet::server(const config::Address& address) {
  const std::string text = address.text();
  // The journal calls `presence` under its own lock, so it must not be called under this one.
  std::shared_ptr<ServerJournal> its_journal = journal_.for_server(text);
  const std::scoped_lock guard(mutex_);
  std::shared_ptr<ServerState>& state = servers_[server_id(text)];
  if (!state) {
    state = std::make_shared<ServerState>(text, std::move(its_journal));
  }
  return state;
}

Journal::Presence Fleet::presence(ServerId id) const {
  const std::scoped_lock guard(mutex_);
  const auto found = servers_.find(id);
  if (found == servers_.end()) {
    return Journal::Presence::in_no_pool;
  }
  return found->second->health.up() ? Journal::Presence::up : Journal::Presence::down;
}

bool Fleet::can_spare(ServerId id) const {
  const std::scoped_lock guard(mutex_);
  const auto has_it = [id](const Plan::Redundancy::Copy& copy) { return copy.contains(id); };
  const auto is_serving = [this](ServerId each) {
    const auto found = servers_.find(each);
    return found != servers_.end() ? found->second->serving() : each == server_id("local");
  };
  const auto can_replace_it = [&](const Plan::Redundancy::Copy& copy) {
    return !has_it(copy) && std::ranges::all_of(copy, is_serving);
  };
  return std::ranges::any_of(redundancies_, [&](const Plan::Redundancy& each) {
    return std::ranges::any_of(each.copies, has_it) &&
           std::cmp_greater_equal(std::ranges::count_if(each.copies, can_replace_it), each.needed);
  });
}

void Fleet::probe_all_now() {
  const std::scoped_lock guard(mutex_);
  for (const auto& [id, server] : servers_) {
    server->health.probe_now();
  }
}

void Fleet::settle_discovered(const Plan& plan) {
  for (const auto& [name, pool] : plan.config->pools) {
    if (!pool.discover) {
      continue;
    }
    std::vector<std::shared_ptr<ServerJournal>> journals;
    journals.reserve(pool.servers.size());
    for (const config::Server& server : pool.servers) {
      journals.push_back(journal_.for_server(server.address.text()));
    }
    ServerJournal::Heir heir;
    if (!journals.empty()) {
      heir = [journals,
              placement = plan.placements.at(name)](std::string_view key) -> ServerJournal& {
        return *journals[placement->owner(Key(key))];
      };
    }
    journal_.hand_over(*journal_.for_server(placeholder_of(name).address.text()), heir, journals);
  }
}

void Fleet::enrol(const Plan& plan) {
  for (const auto& [id, member] : plan.members) {
    journal_.enrol(*journal_.for_server(member.server.address.text()), id);
  }
  const std::scoped_lock guard(mutex_);
  redundancies_ = plan.redundancies;
}

std::shared_ptr<PoolMeter> Fleet::meter(const std::string& pool, std::size_t worker) {
  const std::scoped_lock guard(mutex_);
  std::shared_ptr<PoolMeter>& meter = meters_[pool][worker];
  if (!meter) {
    meter = std::make_shared<PoolMeter>();
  }
  return meter;
}

PoolTotals Fleet::totals(const std::string& pool) const {
  const std::scoped_lock guard(mutex_);
  PoolTotals all;
  if (const auto found = meters_.find(pool); found != meters_.end()) {
    for (const auto& [worker, meter] : found->second) {
      all.add(*meter);
    }
  }
  return all;
}

void Fleet::maintain(const config::Config& config) {
  {
    const std::scoped_lock guard(mutex_);
    std::erase_if(servers_, [](const auto& each) { return each.second.use_count() == 1; });
    std::erase_if(meters_, [&](const auto& each) { return !config.pools.contains(each.first); });
  }
  journal_.maintain();
}

}  // namespace keyway
