#include "proxy/control/discovery.hpp"

#include <algorithm>
#include <set>

#include "common/log.hpp"

namespace keyway {
namespace {

using Member = Discovery::Member;
using Members = std::map<std::string, Member>;

/// For the first answer, without which a pool has no servers.
constexpr std::chrono::seconds first_answer_patience{1};

Members next_members(const Members& before, const std::vector<config::Server>& listed, Time now) {
  if (listed.empty()) {
    return before;
  }
  Members members;
  std::set<std::string> addresses;
  for (const config::Server& server : listed) {
    const auto known = before.find(server.name);
    const std::optional<Time> joined = before.empty() ? std::nullopt : std::optional(now);
    if (addresses.insert(server.address.text()).second) {
      members[server.name] = {server.address,
                              known != before.end() ? known->second.joined : joined};
    }
  }
  for (const auto& [name, member] : before) {
    // An address that has passed to another name is no longer this one's.
    if (!addresses.contains(member.address.text())) {
      members.try_emplace(name, Member{member.address, member.joined, member.left.value_or(now)});
    }
  }
  return members;
}

void log_members(const std::string& pool, const Members& members) {
  const auto left = static_cast<std::size_t>(std::ranges::count_if(
      members, [](const auto& each) { return each.second.left.has_value(); }));
  log::info("pool " + log::printable(pool) + " has " + std::to_string(members.size() - left) +
            " servers, and " + std::to_string(left) + " that have left");
}

}  // namespace

bool Discovery::update(const config::Config& config, const Answers& answers, Time now) {
  Rolls updated;
  for (const auto& [name, pool] : config.pools) {
    if (!pool.discover) {
      continue;
    }
    const std::pair id(name, pool.discover->text());
    const auto known = rolls_.find(id);
    const Roll before =
        known != rolls_.end() ? known->second : Roll{.awaited = now + first_answer_patience};
    const Answer answer = answers(pool);
    Roll& roll = updated[id];
    roll.awaited = answer.is_pending && now < before.awaited ? before.awaited : std::nullopt;
    roll.members = next_members(before.members, answer.servers, now);
    std::erase_if(roll.members, [&, forget = pool.discover->forget](const auto& each) {
      return each.second.left && now >= *each.second.left + forget;
    });
    if (roll.members != before.members) {
      log_members(name, roll.members);
    }
  }
  return std::exchange(rolls_, updated) != updated;
}

config::Config Discovery::complete(config::Config config) const {
  for (auto& [name, pool] : config.pools) {
    if (!pool.discover) {
      continue;
    }
    const Roll& roll = rolls_.at({name, pool.discover->text()});
    pool.awaited = roll.awaited.has_value();
    // A server that has a name comes back under it. One that goes by its address gets a new one.
    std::optional<Time> newest;
    for (const auto& [server, member] : roll.members) {
      const bool counts = pool.discover->source == config::Discover::Source::addresses;
      newest = counts && !member.left ? std::max(newest, member.joined) : newest;
    }
    for (const auto& [server, member] : roll.members) {
      pool.servers.push_back(
          {.address = member.address,
           .name = server,
           .departed = member.left.has_value(),
           .replaced = member.left && newest && *newest + pool.discover->forget >= *member.left});
    }
  }
  return config;
}

bool Discovery::is_awaited() const {
  return std::ranges::any_of(rolls_,
                             [](const auto& each) { return each.second.awaited.has_value(); });
}

}  // namespace keyway
