#include "proxy/sharing/late_watch.hpp"

#include <algorithm>

namespace keyway::sharing {
namespace {

/// For all servers together, so that the record stays small.
constexpr std::size_t most_late_stores = 256;
/// For one server. When it freezes, a large fleet must not crowd the record.
constexpr std::size_t most_late_senders = 8;
constexpr std::chrono::milliseconds late_change_pause{40};

}  // namespace

void LateWatch::review(const Member& member) {
  const Stores& listed = record_.of(member.id).late.stores;
  if (listed.empty() && ends_.empty() && !member.journal().has_late_stores()) {
    return;
  }
  own_.clear();
  for (const std::uint64_t hash :
       roster_.context.fleet.journal().fences().late_stores(member.journal(), most_late_stores)) {
    own_.insert({static_cast<std::uint32_t>(roster_.process), BarredKeys::tag_of(hash)});
  }
  Stores all = listed;
  all.insert(own_.begin(), own_.end());
  std::erase_if(ends_, [&](const auto& each) { return !all.contains(each.first); });

  const config::Health& health = member.link->settings().upstream.health;
  std::set<std::uint32_t> barred;
  for (const LateStore& store : all) {
    ends_.try_emplace(store, roster_.now() + health.drain + health.grace);
    if (!is_own(store) && !is_over(store)) {
      barred.insert(store.key);
    }
  }
  member.state->barred.set(std::move(barred));
  if (roster_.now() >= next_change_ && record_.is_in_reach() &&
      corrected(member.id, listed) != listed) {
    correct(member.id);
  }
}

bool LateWatch::is_own(const LateStore& store) const {
  return store.sender == static_cast<std::uint32_t>(roster_.process);
}

bool LateWatch::is_over(const LateStore& store) const {
  const auto end = ends_.find(store);
  return (is_own(store) && !own_.contains(store)) ||
         (end != ends_.end() && roster_.now() >= end->second);
}

LateWatch::Stores LateWatch::corrected(MemberId server, const Stores& listed) const {
  Stores stores = listed;
  std::erase_if(stores, std::bind_front(&LateWatch::is_over, this));
  std::set<std::uint32_t> others;
  for (const LateStore& store : stores) {
    if (!is_own(store)) {
      others.insert(store.sender);
    }
  }
  if (own_.empty() || others.size() >= most_late_senders) {
    return stores;
  }
  std::size_t elsewhere = 0;
  for (const auto& [id, entry] : record_.all()) {
    elsewhere += id != server && roster_.members.contains(id) ? entry.late.stores.size() : 0;
  }
  for (const LateStore& store : own_) {
    if (!is_over(store) && elsewhere + stores.size() < most_late_stores) {
      stores.insert(store);
    }
  }
  return stores;
}

Detached LateWatch::correct(MemberId server) {
  const std::shared_ptr<LateWatch> alive = shared_from_this();
  next_change_ = Time::max();
  const SharedRecord::Edit edit = [&](Entry& entry) {
    if (Stores stores = corrected(server, entry.late.stores); stores != entry.late.stores) {
      entry.late = {entry.late.turn + 1, std::move(stores)};
    }
  };
  co_await record_.change(server, edit);
  next_change_ = roster_.now() + late_change_pause;
}

}  // namespace keyway::sharing
