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
    if (addresses.insert(server.address.text()).second) {
      const auto known = before.find(server.name);
      const bool is_new = known == before.end() ? !before.empty() : known->second.is_hearsay;
      const std::optional<Time> joined =
          known != before.end() ? known->second.joined : std::nullopt;
      members[server.name] = {.address = server.address, .joined = is_new ? now : joined};
    }
  }
  for (const auto& [name, member] : before) {
    // An address that has passed to another name is no longer this one's.
    if (!addresses.contains(member.address.text())) {
      members.try_emplace(name, Member{member.address, member.left.value_or(now), member.joined,
                                       member.is_hearsay});
    }
  }
  return members;
}

/// A server that goes by its address comes back under a new one. Then the old one is due to be
/// forgotten, and its keys need not wait on stand-ins.
void give_up_replaced(Members& members, Duration forget, Time now) {
  const auto is_newcomer = [=](const auto& each) {
    return !each.second.left && each.second.joined && now < *each.second.joined + forget;
  };
  for (auto& [name, member] : members) {
    const auto newcomer = member.left && !member.is_hearsay
                              ? std::ranges::find_if(members, is_newcomer)
                              : members.end();
    if (newcomer != members.end()) {
      newcomer->second.joined.reset();
      member.left = now - forget;
    }
  }
}

/// Has the roll follow what the fleet has listed for its pool, and forget the servers that are due.
void follow_fleet(Discovery::Roll& roll, const Discovery::Roll& before,
                  const std::vector<Listings::Server>& listed, Duration forget, Time now) {
  std::map<std::string, std::uint64_t> turns;
  for (const Listings::Server& server : listed) {
    const auto member = roll.members.find(server.name);
    const auto forgotten = before.forgotten.find(server.name);
    const config::ParsedAddress parsed = config::parse_address(server.address);
    const auto has_address = [&](const auto& each) {
      return each.second.address == parsed.address;
    };
    turns[server.name] = server.turn;
    if (server.is_forgotten()) {
      if (member != roll.members.end() && member->second.left) {
        roll.members.erase(member);
      }
    } else if (forgotten != before.forgotten.end() && forgotten->second == server.turn) {
      roll.forgotten.insert(*forgotten);
    } else if (parsed.error.empty() && std::ranges::none_of(roll.members, has_address)) {
      roll.members.try_emplace(server.name,
                               Member{.address = parsed.address, .left = now, .is_hearsay = true});
    }
  }
  std::erase_if(roll.members, [&](const auto& each) {
    const bool is_due = each.second.left && now >= *each.second.left + forget;
    if (is_due && turns.contains(each.first)) {
      roll.forgotten[each.first] = turns[each.first];
    }
    return is_due;
  });
}

void log_members(const std::string& pool, const Members& members) {
  const auto left = static_cast<std::size_t>(std::ranges::count_if(
      members, [](const auto& each) { return each.second.left.has_value(); }));
  log::info("pool " + log::printable(pool) + " has " + std::to_string(members.size() - left) +
            " servers, and " + std::to_string(left) + " that have left");
}

}  // namespace

bool Discovery::update(const config::Config& config, const Answers& answers, Time now,
                       const std::optional<std::vector<Listings::Server>>& listed) {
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
    roll.members = next_members(before.members, answer.servers, now);
    if (pool.discover->source == config::Discover::Source::addresses) {
      give_up_replaced(roll.members, pool.discover->forget, now);
    }
    const bool is_pending =
        answer.is_pending || (!listed && !roll.members.empty() && config.can_share(pool));
    roll.awaited = is_pending && now < before.awaited ? before.awaited : std::nullopt;
    std::vector<Listings::Server> own = listed.value_or(std::vector<Listings::Server>{});
    std::erase_if(own, [&, wanted = Listings::pool_of(name, *pool.discover)](const auto& each) {
      return each.pool != wanted || roll.members.empty();
    });
    follow_fleet(roll, before, own, pool.discover->forget, now);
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
    for (const auto& [server, member] : roll.members) {
      pool.servers.push_back(
          {.address = member.address, .name = server, .departed = member.left.has_value()});
    }
  }
  return config;
}

bool Discovery::is_awaited() const {
  return std::ranges::any_of(rolls_,
                             [](const auto& each) { return each.second.awaited.has_value(); });
}

}  // namespace keyway
