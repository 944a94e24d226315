#include "proxy/sharing/keepers.hpp"

#include <algorithm>

namespace keyway::sharing {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t keeper_count = 3;
constexpr std::size_t most_unfit = 8;
/// For the other processes to take a new configuration too.
constexpr Duration rollout = 10min;
constexpr Duration retry_period = 1s;
/// For the rest, once one keeper has answered; and for the first.
constexpr Duration straggler_patience = 180ms;
constexpr Duration first_patience = 450ms;
constexpr Duration answer_poll = 2ms;

Detached poll(KeeperPtr keeper) {
  co_await keeper->read();
}

void poll_stalest(const std::vector<KeeperPtr>& keepers) {
  const auto stalest = std::ranges::min_element(keepers, {}, [](const KeeperPtr& each) {
    return std::pair(each->is_being_read(), each->asked());
  });
  if (stalest != keepers.end() && !(*stalest)->is_being_read()) {
    poll(*stalest);
  }
}

std::vector<MemberId> rank(const std::map<MemberId, Member>& members) {
  // The ids are hashes, so a pool's lowest few change little when its servers do.
  std::map<std::string_view, std::size_t> taken;
  std::vector<std::pair<std::size_t, MemberId>> places;
  for (const auto& [id, member] : members) {
    if (!member.link->settings().away) {
      places.emplace_back(taken[member.pool]++, id);
    }
  }
  std::ranges::sort(places);
  std::vector<MemberId> ranked(places.size());
  std::ranges::transform(places, ranked.begin(), [](const auto& each) { return each.second; });
  return ranked;
}

}  // namespace

std::span<const MemberId> Keepers::first_choices() const {
  return std::span(ranked_).first(std::min(ranked_.size(), keeper_count));
}

void Keepers::apply() {
  for (const MemberId id : first_choices()) {
    former_.try_emplace(id, roster_.now() + rollout);
  }
  ranked_ = rank(roster_.members);
  std::erase_if(former_, [this](const auto& each) {
    const auto place = std::ranges::find(ranked_, each.first);
    return place == ranked_.end() || std::cmp_less(place - ranked_.begin(), keeper_count);
  });
  while (former_.size() > keeper_count) {
    former_.erase(std::ranges::min_element(former_, {}, [](auto& each) { return each.second; }));
  }
  std::erase_if(all_, [this](const auto& each) {
    const auto member = roster_.members.find(each.first);
    return member == roster_.members.end() || member->second.link != each.second->member().link;
  });
  choose();
}

KeeperPtr Keepers::find(MemberId id) {
  const auto member = roster_.members.find(id);
  if (member == roster_.members.end() || member->second.link->settings().away) {
    return nullptr;
  }
  KeeperPtr& keeper = all_[id];
  if (!keeper) {
    keeper =
        std::make_shared<Keeper>(member->second, roster_, std::bind_front(&Keepers::on_read, this));
  }
  return keeper;
}

void Keepers::choose() {
  const std::vector<KeeperPtr> before = std::exchange(in_use_, {});
  passed_.clear();
  std::size_t unfit = 0;
  const auto consider = [&](MemberId id) {
    const KeeperPtr keeper = find(id);
    const bool is_hopeful = keeper->state() == Keeper::State::unheard;
    (keeper->answers() || is_hopeful ? in_use_ : passed_).push_back(keeper);
    unfit += keeper->state() == Keeper::State::unfit ? 1 : 0;
  };
  auto next = ranked_.begin();
  for (; next != ranked_.end() && in_use_.size() < keeper_count && unfit < most_unfit; ++next) {
    if (std::cmp_less(next - ranked_.begin(), keeper_count) ||
        roster_.members.at(*next).reachable()) {
      consider(*next);
    }
  }
  for (const auto& [id, until] : former_) {
    if (roster_.now() < until && std::find(ranked_.begin(), next, id) == next) {
      consider(id);
    }
  }
  for (const KeeperPtr& keeper : std::vector(in_use_)) {
    const bool is_fresh = keeper->heard() + poll_period > roster_.now();
    if (std::ranges::count(before, keeper) == 0 && !is_fresh && !keeper->is_being_read() &&
        !roster_.background.stopped()) {
      poll(keeper);
    }
  }
}

void Keepers::on_read(Keeper& keeper) {
  const auto known = all_.find(keeper.id());
  if (known == all_.end() || known->second.get() != &keeper || roster_.background.stopped()) {
    return;
  }
  has_had_answer_ = has_had_answer_ || keeper.answers();
  if (!keeper.answers() || std::ranges::count(in_use_, known->second) == 0) {
    choose();
  }
  listener_(keeper);
}

void Keepers::tick() {
  choose();
  for (std::size_t read = 0; read < in_use_.size(); read += keeper_count) {
    poll_stalest(in_use_);
  }
  if (roster_.now() >= next_retry_ || in_use_.empty()) {
    next_retry_ = roster_.now() + retry_period;
    poll_stalest(passed_);
  }
}

void Keepers::refresh() {
  choose();
  std::vector<KeeperPtr> keepers = in_use_;
  for (const KeeperPtr& keeper : passed_) {
    if (keeper->member().reachable() && keeper->state() == Keeper::State::silent &&
        keepers.size() < 2 * keeper_count) {
      keepers.push_back(keeper);
    }
  }
  for (const KeeperPtr& keeper : keepers) {
    if (keeper->asked() < roster_.now()) {
      poll(keeper);
    }
  }
}

void Keepers::poll_for(MemberId server) const {
  const std::vector<KeeperPtr> keepers = answering_for(server);
  if (!keepers.empty() && !keepers.front()->is_being_read()) {
    poll(keepers.front());
  }
}

bool Keepers::are_heard_since(Time since) const {
  const auto is_heard = [since](const KeeperPtr& each) { return each->heard() >= since; };
  if (std::ranges::any_of(in_use_, is_heard)) {
    return std::ranges::all_of(in_use_, is_heard) || roster_.now() >= since + straggler_patience;
  }
  const auto is_awaited = [](const KeeperPtr& each) {
    return each->is_being_read() && each->member().reachable();
  };
  return (in_use_.empty() && std::ranges::none_of(passed_, is_awaited)) ||
         roster_.now() >= since + first_patience;
}

Async<void> Keepers::refreshed() {
  const Time since = roster_.now();
  refresh();
  Wakeup pause(roster_.background);
  while (!are_heard_since(since) && !roster_.background.stopped()) {
    co_await pause.wait(answer_poll);
  }
}

Time Keepers::renew_lease() {
  const Time now = roster_.now();
  if (now >= lease_ && !renewing_since_) {
    renewing_since_ = now;
    refresh();
  }
  if (renewing_since_ && !are_heard_since(*renewing_since_)) {
    return lease_;
  }
  // With no keeper to hear from, it goes on by itself.
  Time heard = now;
  for (const KeeperPtr& keeper : in_use_) {
    heard = keeper->answers() ? std::min(heard, keeper->heard()) : heard;
  }
  heard = std::exchange(renewing_since_, {}).value_or(heard);
  lease_ = std::max(lease_, heard + lease_length);
  return lease_;
}

std::vector<KeeperPtr> Keepers::answering() const {
  std::vector<KeeperPtr> keepers;
  std::ranges::copy_if(in_use_, std::back_inserter(keepers), &Keeper::answers);
  return keepers;
}

std::vector<KeeperPtr> Keepers::answering_for(MemberId server) const {
  std::vector<KeeperPtr> keepers = answering();
  if (keepers.size() > 1) {
    std::erase_if(keepers, [server](const KeeperPtr& each) { return each->id() == server; });
  }
  return keepers;
}

bool Keepers::are_complete() const {
  return std::ranges::all_of(first_choices(), [this](MemberId id) {
    const auto keeper = all_.find(id);
    return keeper != all_.end() && keeper->second->answers();
  });
}

std::size_t Keepers::wanted() const {
  return std::max(first_choices().size(), in_use_.size());
}

bool Keepers::are_unfit() const {
  return !has_had_answer_ && in_use_.empty() &&
         std::ranges::count(passed_, Keeper::State::unfit, &Keeper::state) != 0;
}

}  // namespace keyway::sharing
