#include "proxy/control/discovery.hpp"

#include "common/log.hpp"
#include "proxy/net/endpoint.hpp"

namespace keyway {
namespace {

constexpr std::chrono::seconds usual_refresh{10};

}  // namespace

std::map<std::string, std::chrono::seconds> names_to_resolve(const config::Config& config) {
  std::map<std::string, std::chrono::seconds> periods;
  const auto add = [&](const std::string& name, std::chrono::seconds period) {
    std::chrono::seconds& shortest = periods.try_emplace(name, period).first->second;
    shortest = std::min(shortest, period);
  };
  for (const auto& [name, pool] : config.pools) {
    if (pool.discover) {
      add(pool.discover->address.host, pool.discover->refresh);
    }
    for (const config::Server& server : pool.servers) {
      const config::Address& address = server.address;
      if (!address.is_unix() && !Endpoint::numeric(address.host, address.port)) {
        add(address.host, usual_refresh);
      }
    }
  }
  return periods;
}

bool Discovery::update(const config::Config& config, const Addresses& addresses, Time now) {
  decltype(pools_) updated;
  for (const auto& [name, pool] : config.pools) {
    if (!pool.discover) {
      continue;
    }
    const config::Discover& discover = *pool.discover;
    const std::pair id(name, discover.address.text());
    Members& members = updated[id];
    const Members& before = pools_[id];
    for (const std::string& host : addresses(discover.address.host)) {
      const config::Address address{.host = host, .port = discover.address.port};
      members[address.text()] = {address};
    }
    if (members.empty()) {
      members = before;
    }
    for (const auto& [server, member] : before) {
      members.try_emplace(server, Member{member.address, member.left.value_or(now)});
    }
    std::erase_if(members, [&](const auto& each) {
      return each.second.left && now >= *each.second.left + discover.forget;
    });
    if (members != before) {
      std::size_t present = 0;
      for (const auto& [server, member] : members) {
        present += member.left ? 0 : 1;
      }
      log::info("pool " + log::printable(name) + " has " + std::to_string(present) +
                " servers, and " + std::to_string(members.size() - present) + " that have left");
    }
  }
  return std::exchange(pools_, updated) != updated;
}

config::Config Discovery::complete(config::Config config) const {
  for (auto& [name, pool] : config.pools) {
    if (pool.discover) {
      for (const auto& [server, member] : pools_.at({name, pool.discover->address.text()})) {
        pool.servers.push_back(
            {.address = member.address, .name = server, .departed = member.left.has_value()});
      }
    }
  }
  return config;
}

}  // namespace keyway
