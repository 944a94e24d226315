#include "proxy/sharing/roll_keeper.hpp"

namespace keyway::sharing {

void RollKeeper::apply(const Plan& plan) {
  const std::map<MemberId, Discovered> before = std::exchange(servers_, {});
  std::set<std::uint64_t> pools;
  for (const auto& [id, member] : plan.members) {
    const std::optional<config::Discover>& discover = plan.config->pools.at(member.pool).discover;
    const config::Server& server = member.server;
    if (discover && server.name.find(' ') == std::string::npos) {
      const std::uint64_t pool = *pools.insert(Listings::pool_of(member.pool, *discover)).first;
      servers_[id] = {{.pool = pool, .name = server.name, .address = server.address.text()},
                      server.departed};
      forgotten_.erase(id);
    }
  }
  for (const auto& [id, server] : before) {
    if (!servers_.contains(id) && pools.contains(server.listing.pool)) {
      forgotten_.insert(id);
    }
  }
  next_review_ = {};
}

void RollKeeper::review() {
  if (servers_.empty() || roster_.now() < next_review_) {
    return;
  }
  next_review_ = roster_.now() + poll_period / 2;
  std::vector<Listings::Server> known;
  for (const auto& [id, entry] : record_.all()) {
    if (const Listing& listing = entry.listing; listing.turn != 0) {
      known.push_back({listing.pool, listing.name, listing.address, listing.turn});
    }
  }
  roster_.context.fleet.listings.set(std::move(known));
  std::erase_if(forgotten_, [this](MemberId id) { return !record_.of(id).listing.is_listed(); });
  if (!record_.is_in_reach()) {
    return;
  }
  for (const MemberId id : std::set(forgotten_)) {
    turn(id, record_.of(id).listing, false);
  }
  for (const auto& [id, server] : servers_) {
    if (!server.has_departed && !record_.of(id).listing.is_listed()) {
      turn(id, server.listing, true);
    }
  }
}

/// Nobody notes what a forgotten server misses, so it must be emptied if it returns.
Detached RollKeeper::turn(MemberId server, Listing listing, bool is_listed) {
  if (!turning_.insert(server).second) {
    co_return;
  }
  const SharedRecord::Edit edit = [&, hold = roster_.new_id()](Entry& entry) {
    if (entry.listing.is_listed() != is_listed) {
      listing.turn = entry.listing.turn + 1;
      entry.listing = listing;
      if (!is_listed) {
        entry.open({}, hold, 0);
      }
    }
  };
  co_await record_.change(server, edit);
  turning_.erase(server);
}

}  // namespace keyway::sharing
