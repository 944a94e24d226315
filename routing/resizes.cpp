#include "routing/resizes.hpp"

#include <algorithm>
#include <set>

#include "common/log.hpp"
#include "routing/config/overlap.hpp"
#include "routing/core/key_lock.hpp"

namespace keyway {
namespace {

using History = Resizes::History;

constexpr std::size_t most_formers = 16;

/// Writes go on deleting after misses have ceased to be filled, for the sake of the processes whose
/// time began later.
Time end_of(const FormerLayout& former, const config::Pool& pool) {
  return former.ended() + pool.resize + Duration{pool.resize} / 5;
}

const config::Server* find_at(const config::Pool& pool, const config::Address& address) {
  const auto found = std::ranges::find(pool.servers, address, &config::Server::address);
  return found != pool.servers.end() ? &*found : nullptr;
}

bool moves_keys(config::Pool before, const config::Pool& after) {
  // Under rendezvous, a departed server's keys are already where they belong without it.
  if (after.distribution == config::Distribution::rendezvous) {
    std::erase_if(before.servers, [&](const config::Server& server) {
      return server.departed && find_at(after, server.address) == nullptr;
    });
  }
  return !place_alike(before, after);
}

bool follow_same_list(const config::Pool& one, const config::Pool& other) {
  return one.discover && other.discover && one.discover->text() == other.discover->text();
}

/// A server that is no longer to be dialled is not dialled for the sake of the first plan either.
void take_absences(config::Pool& pool, const config::Pool& target) {
  for (config::Server& server : pool.servers) {
    if (const config::Server* listed = find_at(target, server.address)) {
      server.drain = listed->drain;
      server.departed = listed->departed;
    } else {
      server.departed = server.departed || follow_same_list(pool, target);
    }
  }
}

/// What outlasts any request is a listing, and is not waited for.
bool may_turn(const History& history, Time now) {
  const Duration patience = history.pool.upstream.longest_wait() + KeyLock::patience;
  return history.next &&
         (now >= history.next->ended() + patience ||
          std::ranges::all_of(history.earlier, &std::weak_ptr<const Placement>::expired));
}

void advance(const std::string& name, History& history, const config::Pool& target, Time now) {
  if (!moves_keys(history.pool, target)) {
    history.next.reset();
    history.pool = target;
  } else if (history.next && place_alike(history.next->pool(), target) && may_turn(history, now)) {
    history.next.reset();
    history.formers.insert(history.formers.begin(), std::make_shared<FormerLayout>(
                                                        std::exchange(history.pool, target), now));
    log::info("pool " + log::printable(name) + " has been resized: for " +
              std::to_string(target.resize.count()) +
              " s, misses are filled from the keys' former servers");
  } else {
    if (!history.next || !place_alike(history.next->pool(), target)) {
      history.next = std::make_shared<FormerLayout>(target, now, FormerLayout::Tense::future);
    }
    take_absences(history.pool, target);
  }
  std::erase_if(history.formers, [&](const auto& each) { return now >= end_of(*each, target); });
  if (history.formers.size() > most_formers) {
    history.formers.resize(most_formers);
    log::warning("pool " + log::printable(name) + " has changed more than " +
                 std::to_string(most_formers) + " times within resize_s: the first is forgotten");
  }
}

/// Lets go of the former servers that have vanished, or whose keys are now another pool's.
void release_strangers(const History& history, const config::Pool& target,
                       const std::set<std::string>& addresses_in_use) {
  for (const std::shared_ptr<FormerLayout>& former : history.formers) {
    const std::vector<config::Server>& servers = former->pool().servers;
    for (std::size_t index = 0; index < servers.size(); ++index) {
      const config::Address& address = servers[index].address;
      if (find_at(target, address) == nullptr &&
          (follow_same_list(former->pool(), target) || addresses_in_use.contains(address.text()))) {
        former->restrict(index, FormerLayout::Use::none);
      }
    }
  }
}

}  // namespace

std::shared_ptr<const Plan> Resizes::plan(config::Config target, const Plan* previous, Time now) {
  std::erase_if(histories_, [&](const auto& each) { return !target.pools.contains(each.first); });
  std::set<std::string> addresses;
  for (const auto& [name, pool] : target.pools) {
    for (const config::Server& server : pool.servers) {
      addresses.insert(server.address.text());
    }
  }
  // There a route tells by itself which server has a key, and moves it.
  std::set<std::string> meeting;
  for (const auto& [path, traits] : config::derive_traits(target)) {
    if (config::has_meeting_pools(target, *traits.route)) {
      meeting.insert(traits.pools.begin(), traits.pools.end());
    }
  }
  FormersByPool formers;
  for (auto& [name, pool] : target.pools) {
    History& history = histories_[name];
    const bool had_servers = !history.pool.servers.empty() && !history.pool.awaited;
    if (pool.awaited && had_servers) {
      history.next.reset();  // It keeps its servers until its new list has come.
    } else if (pool.servers.empty() || !had_servers || pool.resize.count() == 0 ||
               pool.keep_routing_prefix != history.pool.keep_routing_prefix ||
               meeting.contains(name)) {
      history = {.pool = pool, .earlier = std::move(history.earlier)};
    } else {
      advance(name, history, pool, now);
      release_strangers(history, pool, addresses);
    }
    std::erase_if(history.earlier, [](const auto& each) { return each.expired(); });
    if (previous != nullptr && previous->placements.contains(name)) {
      history.earlier.emplace_back(previous->placements.at(name));
    }
    pool = history.pool;
    FormerLayouts& all = formers[name] = history.formers;
    if (history.next) {
      all.insert(all.begin(), history.next);
    }
  }
  return std::make_shared<const Plan>(std::make_shared<const config::Config>(std::move(target)),
                                      previous, std::move(formers));
}

void Resizes::resume(const Histories& histories, const config::Config& config) {
  for (const auto& [name, earlier] : histories) {
    const auto present = config.pools.find(name);
    if (present == config.pools.end()) {
      continue;
    }
    const auto completed = [&settings = present->second](config::Pool pool) {
      pool.on_failure = settings.on_failure;
      pool.names_on_failure = settings.names_on_failure;
      pool.conditional_writes = settings.conditional_writes;
      pool.resize = settings.resize;
      pool.upstream = settings.upstream;
      return pool;
    };
    History& history = histories_[name] = {.pool = completed(earlier.pool)};
    for (const std::shared_ptr<FormerLayout>& former : earlier.formers) {
      history.formers.push_back(
          std::make_shared<FormerLayout>(completed(former->pool()), former->ended()));
      for (std::size_t index = 0; index < former->pool().servers.size(); ++index) {
        history.formers.back()->restrict(index, former->use_of(index));
      }
    }
  }
}

bool Resizes::is_due(Time now) const {
  return std::ranges::any_of(histories_, [now](const auto& each) {
    const History& history = each.second;
    return history.next
               ? may_turn(history, now)
               : !history.formers.empty() && now >= end_of(*history.formers.back(), history.pool);
  });
}

bool Resizes::is_halfway() const {
  return std::ranges::any_of(histories_,
                             [](const auto& each) { return each.second.next != nullptr; });
}

}  // namespace keyway
