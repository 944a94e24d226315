#include "proxy/upstream/fleet.hpp"

#include <algorithm>
#include <utility>

#include "routing/core/backend.hpp"
#include "routing/placement/placement.hpp"

namespace keyway {
namespace {

/// Ample for the stand-ins of a server that has left to be looked through.
constexpr std::chrono::minutes leaver_memory{10};

Standing standing_of(const config::Server& server) {
  if (server.departed) {
    return Standing::departed;
  }
  return server.drain ? Standing::drained : Standing::listed;
}

}  // namespace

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

std::string Fleet::address_of(ServerId id) const {
  const std::scoped_lock guard(mutex_);
  const auto found = servers_.find(id);
  return found != servers_.end() ? found->second->address : "?";
}

StandInCopies::Presence Fleet::presence(ServerId id) const {
  const std::scoped_lock guard(mutex_);
  const auto found = servers_.find(id);
  if (found == servers_.end() || found->second->standing == Standing::removed) {
    return StandInCopies::Presence::in_no_pool;
  }
  const ServerState& server = *found->second;
  return server.standing == Standing::listed && server.health.up() ? StandInCopies::Presence::up
                                                                   : StandInCopies::Presence::down;
}

StandInCopies::Owners Fleet::owners_for(ServerId holder) const {
  return {.presence = [this](ServerId id) { return presence(id); },
          .successor = [this, holder](
                           ServerId owner,
                           std::string_view key) { return successor(owner, holder, Key(key)); }};
}

std::optional<ServerId> Fleet::successor(ServerId owner, ServerId holder, const Key& key) const {
  const std::scoped_lock guard(mutex_);
  const auto leaver = leavers_.find(owner);
  const auto pool = leaver != leavers_.end() ? pools_.find(leaver->second.pool) : pools_.end();
  if (pool == pools_.end() || !pool->second.contains(holder)) {
    return std::nullopt;
  }
  const std::string& name = pool->first;
  const config::Server& new_owner =
      plan_->config->pools.at(name).servers[plan_->placements.at(name)->owner(key)];
  const auto had_it = [&](const std::shared_ptr<FormerLayout>& layout) {
    const std::optional<std::size_t> index = layout->server_of(key);
    return index && server_id(layout->pool().servers[*index].address.text()) == holder;
  };
  const FormerLayouts& formers = plan_->formers.at(name);
  // The earliest, for requests on earlier plans do not know of a layout that is yet to come.
  const auto layout = std::ranges::find_if(formers.rbegin(), formers.rend(), had_it);
  if (new_owner.is_away() || layout == formers.rend()) {
    return server_id(new_owner.address.text());
  }
  // On the key's former server the copy is as any item that is yet to be moved.
  return (*layout)->tense() == FormerLayout::Tense::future ? owner : holder;
}

bool Fleet::can_spare(ServerId id) const {
  const std::scoped_lock guard(mutex_);
  const auto has_it = [id](const Plan::Redundancy::Copy& copy) { return copy.contains(id); };
  const auto is_serving = [this](ServerId each) {
    const auto found = servers_.find(each);
    return found != servers_.end()
               ? found->second->standing == Standing::listed && found->second->serving()
               : each == server_id("local");
  };
  const auto can_replace_it = [&](const Plan::Redundancy::Copy& copy) {
    return !has_it(copy) && std::ranges::all_of(copy, is_serving);
  };
  return plan_ && std::ranges::any_of(plan_->redundancies, [&](const Plan::Redundancy& each) {
           return std::ranges::any_of(each.copies, has_it) &&
                  std::cmp_greater_equal(std::ranges::count_if(each.copies, can_replace_it),
                                         each.needed);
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
    ServerJournal::Successor successor;
    if (!journals.empty()) {
      successor = [journals,
                   placement = plan.placements.at(name)](std::string_view key) -> ServerJournal& {
        return *journals[placement->owner(Key(key))];
      };
    }
    journal_.deletes().hand_over(*journal_.for_server(placeholder_of(name).address.text()),
                                 successor, journals);
  }
}

void Fleet::adopt(const std::shared_ptr<const Plan>& plan, Time now) {
  // Requests are kept from new members until they have been vetted.
  for (const auto& [id, member] : plan->members) {
    journal_.doubts().enrol(*journal_.for_server(member.server.address.text()), id);
  }
  settle_discovered(*plan);
  std::map<std::string, std::set<ServerId>> pools;
  for (const auto& [name, pool] : plan->config->pools) {
    for (const config::Server& server : pool.servers) {
      pools[name].insert(server_id(server.address.text()));
    }
  }
  {
    const std::scoped_lock guard(mutex_);
    for (const auto& [name, before] : std::exchange(pools_, std::move(pools))) {
      const auto after = pools_.find(name);
      for (const ServerId id : before) {
        if (after != pools_.end() && !after->second.contains(id)) {
          leavers_[id] = {name, now, plan->config->pools.at(name).discover.has_value()};
        }
      }
    }
    plan_ = plan;
  }
  take_standings(*plan, now);
}

void Fleet::take_standings(const Plan& plan, Time now) {
  struct Part {
    Standing standing = Standing::removed;
    bool replaced = false;
  };
  std::map<std::shared_ptr<ServerState>, Part> parts;
  for (const auto& [name, pool] : plan.config->pools) {
    if (pool.servers.empty()) {
      parts[server(placeholder_of(name).address)].standing = Standing::listed;
    }
    for (const config::Server& each : pool.servers) {
      Part& part = parts[server(each.address)];
      part = {std::min(part.standing, standing_of(each)), each.replaced};
    }
  }
  {
    const std::scoped_lock guard(mutex_);
    for (const auto& [id, state] : servers_) {
      parts.try_emplace(state);
    }
  }
  for (const auto& [state, part] : parts) {
    const bool has_left = part.standing >= Standing::departed;
    journal_.set_left(*state->journal, has_left ? now : Time{}, has_left && part.replaced);
    // Other processes may have written its keys while this one was not looking.
    if (part.standing == Standing::listed && state->standing != Standing::listed) {
      journal_.doubts().doubt(*state->journal);
    }
    state->standing = part.standing;
  }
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

void Fleet::maintain(Time now) {
  std::vector<std::shared_ptr<ServerJournal>> vanished;
  {
    const std::scoped_lock guard(mutex_);
    std::erase_if(servers_, [&](const auto& each) {
      const auto& [id, state] = each;
      const bool is_unused = state.use_count() == 1 && state->standing == Standing::removed;
      if (is_unused && leavers_.contains(id) && leavers_.at(id).vanished) {
        vanished.push_back(state->journal);
      }
      return is_unused;
    });
    std::erase_if(leavers_, [&](const auto& each) {
      return now >= each.second.since + leaver_memory && !servers_.contains(each.first);
    });
    std::erase_if(meters_,
                  [&](const auto& each) { return !plan_->config->pools.contains(each.first); });
  }
  for (const std::shared_ptr<ServerJournal>& each : vanished) {
    journal_.forget(*each);
  }
  journal_.maintain();
}

}  // namespace keyway
