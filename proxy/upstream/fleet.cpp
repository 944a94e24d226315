#include "proxy/upstream/fleet.hpp"

#include <algorithm>
#include <utility>

#include "routing/core/backend.hpp"
#include "routing/placement/placement.hpp"

namespace keyway {
namespace {

Standing standing_of(const config::Server& server) {
  if (server.departed) {
    return Standing::departed;
  }
  return server.drain ? Standing::drained : Standing::listed;
}

}  // namespace

std::shared_ptr<ServerState> Fleet::server(const config::Address& address) {
  const std::string text = address.text();
  std::shared_ptr<ServerJournal> its_journal = journal_.for_server(text);
  const std::scoped_lock guard(mutex_);
  std::shared_ptr<ServerState>& state = servers_[server_id(text)];
  if (!state) {
    state = std::make_shared<ServerState>(text, std::move(its_journal), [this](Time now) {
      outages.latest_loss = now;
      journal_.outbox().notify();
    });
  }
  return state;
}

std::string Fleet::address_of(ServerId id) const {
  const std::scoped_lock guard(mutex_);
  const auto found = servers_.find(id);
  return found != servers_.end() ? found->second->address : "?";
}

void Fleet::enrol(ServerState& server, MemberId member) {
  if (journal_.doubts().enrol(*server.journal, member)) {
    server.clearance.suspend();
  }
}

bool Fleet::is_too_slow(ServerState& server, Duration latency, const config::Health& settings,
                        Time now) const {
  server.pace.note(latency, now);
  return settings.steady.count() != 0 && server.pace.is_slow(latency, now) &&
         can_spare(server_id(server.address), now);
}

bool Fleet::can_spare(ServerId id, std::optional<Time> now) const {
  const std::scoped_lock guard(mutex_);
  const auto has_it = [id](const Plan::Redundancy::Copy& copy) { return copy.contains(id); };
  const auto is_serving = [&](ServerId each) {
    const auto found = servers_.find(each);
    return found != servers_.end()
               ? found->second->standing == Standing::listed && found->second->serving() &&
                     (!now || found->second->pace.is_prompt(*now))
               : each == server_id("local");
  };
  const auto can_replace_it = [&](const Plan::Redundancy::Copy& copy) {
    return !has_it(copy) && std::ranges::all_of(copy, is_serving);
  };
  const bool is_shared = servers_.contains(id) && servers_.at(id)->journal->shared();
  return plan_ && std::ranges::any_of(plan_->redundancies, [&](const Plan::Redundancy& each) {
           return (is_shared || !each.needs_sharing) && std::ranges::any_of(each.copies, has_it) &&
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
    enrol(*server(member.server.address), id);
  }
  settle_discovered(*plan);
  {
    const std::scoped_lock guard(mutex_);
    for (const auto& [name, pool] : plan->config->pools) {
      for (const config::Server& server : pool.servers) {
        const ServerId id = server_id(server.address.text());
        if (pool.discover) {
          discovered_.insert(id);
        } else {
          discovered_.erase(id);
        }
      }
    }
    plan_ = plan;
  }
  take_standings(*plan, now);
}

void Fleet::take_standings(const Plan& plan, Time now) {
  std::map<std::shared_ptr<ServerState>, Standing> parts;
  for (const auto& [name, pool] : plan.config->pools) {
    if (pool.servers.empty()) {
      parts[server(placeholder_of(name).address)] = Standing::listed;
    }
    for (const config::Server& each : pool.servers) {
      Standing& part = parts.try_emplace(server(each.address), Standing::removed).first->second;
      part = std::min(part, standing_of(each));
    }
  }
  {
    const std::scoped_lock guard(mutex_);
    for (const auto& [id, state] : servers_) {
      parts.try_emplace(state, Standing::removed);
    }
  }
  for (const auto& [state, part] : parts) {
    const bool has_left = part >= Standing::departed;
    journal_.set_left(*state->journal, has_left ? now : Time{});
    // Other processes may have written its keys while this one was not looking.
    if (part == Standing::listed && state->standing != Standing::listed) {
      journal_.doubts().doubt(*state->journal);
    }
    state->standings += part != state->standing ? 1 : 0;
    state->standing = part;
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

void Fleet::maintain() {
  std::vector<std::shared_ptr<ServerJournal>> vanished;
  {
    const std::scoped_lock guard(mutex_);
    std::erase_if(servers_, [&](const auto& each) {
      const auto& [id, state] = each;
      const bool is_unused = state.use_count() == 1 && state->standing == Standing::removed;
      if (is_unused && discovered_.erase(id) != 0) {
        vanished.push_back(state->journal);
      }
      return is_unused;
    });
    if (std::ranges::all_of(servers_, [](const auto& each) {
          const ServerState& state = *each.second;
          return state.standing == Standing::removed ||
                 (state.standing == Standing::listed && state.serving());
        })) {
      std::ranges::for_each(servers_, [](const auto& each) { each.second->traffic.stand_ins = 0; });
    }
    std::erase_if(meters_,
                  [&](const auto& each) { return !plan_->config->pools.contains(each.first); });
  }
  for (const std::shared_ptr<ServerJournal>& each : vanished) {
    journal_.forget(*each);
  }
  journal_.maintain();
}

}  // namespace keyway
