#include "proxy/sharing/shared_record.hpp"

#include <algorithm>

namespace keyway::sharing {
namespace {

/// In a row, each because another process has written first.
constexpr int most_failed_stores = 16;
/// The entries that are kept for servers which this process does not have.
constexpr std::size_t most_strangers = 256;

const Entry& entry_in(const Record& record, MemberId server) {
  static const Entry none;
  const auto found = record.find(server);
  return found != record.end() ? found->second : none;
}

}  // namespace

SharedRecord::SharedRecord(Roster& roster, std::function<void()> on_read)
    : roster_(roster),
      on_read_(std::move(on_read)),
      keepers_(roster, std::bind_front(&SharedRecord::take, this)) {}

const Entry& SharedRecord::of(MemberId server) const {
  return entry_in(known_, server);
}

const Entry& SharedRecord::on(const Keeper& keeper, MemberId server) const {
  static const Record none;
  const auto desk = desks_.find(keeper.id());
  return entry_in(desk != desks_.end() ? desk->second.record : none, server);
}

Time SharedRecord::renew_lease() {
  const Time lease = keepers_.renew_lease();
  const std::vector<KeeperPtr> keepers =
      kinship_.has_section() ? std::vector<KeeperPtr>{} : keepers_.answering();
  if (!keepers.empty() && roster_.now() < lease && kinship_.review(keepers, true)) {
    for (const KeeperPtr& keeper : keepers) {
      learn(*keeper, true);
    }
  }
  for (const KeeperPtr& keeper : keepers) {
    if (kinship_.has_section() && is_behind(*keeper)) {
      write(keeper);
    }
  }
  return lease;
}

void SharedRecord::take(Keeper& keeper) {
  if (keeper.answers()) {
    const std::vector<KeeperPtr> keepers = keepers_.answering();
    if (kinship_.review(keepers, false)) {
      for (const KeeperPtr& each : keepers) {
        learn(*each, true);
      }
    }
    learn(keeper, false);
  }
  on_read_();
  if (keeper.answers() && kinship_.has_section() && is_behind(keeper)) {
    write(keepers_.find(keeper.id()));
  }
}

void SharedRecord::learn(const Keeper& keeper, bool anew) {
  Desk& desk = desks_[keeper.id()];
  if (anew || desk.keeper != &keeper || desk.edition != keeper.edition()) {
    desk.keeper = &keeper;
    desk.edition = keeper.edition();
    desk.record = kinship_.record_in(keeper.sheet());
    merge(known_, desk.record);
    forget_strangers();
  }
}

void SharedRecord::forget_strangers() {
  std::multimap<std::uint64_t, MemberId> strangers;
  for (const auto& [server, entry] : known_) {
    if (!roster_.members.contains(server)) {
      strangers.emplace(entry.stamp, server);
    }
  }
  for (; strangers.size() > most_strangers; strangers.erase(strangers.begin())) {
    known_.erase(strangers.begin()->second);
  }
}

bool SharedRecord::is_behind(const Keeper& keeper) const {
  return !kinship_.is_on(keeper.sheet()) || std::ranges::any_of(known_, [&](const auto& each) {
    return roster_.members.contains(each.first) && on(keeper, each.first) != each.second;
  });
}

Async<bool> SharedRecord::change(MemberId server, Edit edit) {
  for (const KeeperPtr& first : keepers_.answering_for(server)) {
    const bool is_decided = co_await put(first, server, edit);
    if (is_decided) {
      co_await spread(server, keepers_.answering_for(server));
      co_return true;
    }
    if (first->answers()) {
      break;
    }
  }
  co_return false;
}

Async<bool> SharedRecord::spread(MemberId server, std::vector<KeeperPtr> keepers) {
  std::vector<Async<bool>> puts;
  puts.reserve(keepers.size());
  for (const KeeperPtr& keeper : keepers) {
    puts.push_back(put(keeper, server, {}));
  }
  co_return co_await together(std::move(puts));
}

Async<bool> SharedRecord::put(KeeperPtr keeper, MemberId server, Edit edit) {
  if (!kinship_.has_section() || keepers_.find(keeper->id()) != keeper) {
    co_return false;
  }
  const Sender desk{[&](Call& call) {
    desks_[keeper->id()].orders.push_back({server, &edit, &call});
    write(keeper);
  }};
  Subcall call;
  co_await call.ask(desk);
  co_return call.reply.ok();
}

Record SharedRecord::draft(const Keeper& keeper, std::vector<Order>& orders,
                           std::vector<Order>& done) const {
  Record next = known_;
  std::uint64_t stamp = 0;
  for (const auto& [server, entry] : known_) {
    stamp = std::max(stamp, entry.stamp);
  }
  std::erase_if(orders, [&](const Order& order) {
    Entry entry = entry_in(next, order.server);
    if (*order.edit) {
      (*order.edit)(entry);
    }
    if (entry != entry_in(next, order.server)) {
      entry.stamp = ++stamp;
      next[order.server].merge(entry);
    }
    const bool is_there = entry_in(next, order.server) == on(keeper, order.server);
    if (is_there) {
      done.push_back(order);
    }
    return is_there;
  });
  return next;
}

/// One write serves all the orders that have come by then.
Detached SharedRecord::write(KeeperPtr keeper) {
  Desk& desk = desks_[keeper->id()];
  if (std::exchange(desk.is_writing, true)) {
    co_return;
  }
  std::vector<Order> orders;
  bool may_mend = true;
  for (int failures = 0; may_mend || !orders.empty() || !desk.orders.empty(); may_mend = false) {
    std::ranges::copy(std::exchange(desk.orders, {}), std::back_inserter(orders));
    const bool gives_up = !keeper->answers() || failures >= most_failed_stores ||
                          keepers_.find(keeper->id()) != keeper || roster_.background.stopped();
    std::vector<Order> done;
    if (gives_up) {
      done = std::exchange(orders, {});
    } else if (const Record next = draft(*keeper, orders, done);
               done.empty() && (!orders.empty() || is_behind(*keeper))) {
      const Sheet sheet = kinship_.with(keeper->sheet(), next);
      const bool is_stored = co_await keeper->store(sheet);
      failures = is_stored ? 0 : failures + 1;
      if (is_stored) {
        merge(known_, next);
        on_read_();
        done = std::exchange(orders, {});
      }
    }
    for (const Order& order : done) {
      order.waiter->answer(Reply::of(gives_up ? Status::failed : Status::ok));
    }
  }
  desk.is_writing = false;
}

}  // namespace keyway::sharing
