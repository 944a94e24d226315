#include "proxy/sharing/shared_journal.hpp"

#include <algorithm>

namespace keyway::sharing {
namespace {

using namespace std::chrono_literals;

constexpr Duration poll_period = 200ms;
constexpr Duration tidy_period = 1s;
/// For the other processes to take a new configuration too.
constexpr Duration rollout = 10min;
constexpr std::size_t most_former_keepers = 3;
/// So that a small journal in one process does not overflow between two replays by another.
constexpr std::size_t least_log_bytes = std::size_t{16} << 20;

Detached drop_log(KeeperPtr keeper, MemberId server) {
  co_await keeper->change([server](Board& board) { board.logs.erase(server); });
}

}  // namespace

SharedJournal::SharedJournal(const BackendContext& context, Background& background,
                             ServerBackends& backends, std::uint64_t process)
    : roster_{.context = context,
              .background = background,
              .process = process | 1U,
              .random = std::mt19937_64(process),
              .wake_backend =
                  [&backends](const Member& member) {
                    backends.wake(member.pool, member.state->address);
                  },
              .review_soon = [this] { news_.request(); }},
      publisher_(roster_,
                 [this](MemberId server, Round round, bool shared) {
                   if (roster_.members.contains(server)) {
                     recovery_of(server).on_round(round, shared);
                     news_.request();
                   }
                 }),
      news_(context.scheduler, [this] { on_news(); }),
      review_(context.scheduler, [this] { review(); }),
      tick_(context.scheduler, [this] { tick(); }) {
  roster_.outbox().on_news([this] { roster_.context.scheduler.post([this] { on_news(); }); });
}

SharedJournal::~SharedJournal() {
  stop();
}

void SharedJournal::stop() {
  roster_.outbox().on_news({});
  tick_.cancel();
  review_.cancel();
  for (const auto& [id, member] : roster_.members) {
    member.link->stop();
  }
  for (const std::shared_ptr<Link>& link : old_links_) {
    link->stop();
  }
  // With no keeper to wait for, this lets the last writes be answered.
  publisher_.wake();
}

void SharedJournal::apply(const Plan& plan) {
  roster_.most_pages = std::max(plan.config->journal.memory_bytes, least_log_bytes) / page_bytes;
  take_members(plan);
  choose();
  if (!roster_.members.empty() || !old_links_.empty()) {
    tick_.ring_by(roster_.now() + poll_period);
  }
  news_.request();
}

void SharedJournal::take_members(const Plan& plan) {
  std::map<MemberId, Member> before = std::exchange(roster_.members, {});
  for (const auto& [id, place] : plan.members) {
    const ServerSettings settings =
        settings_of(plan.config->pools.at(place.pool), place.server, plan.config->limits);
    Member member{id, place.pool, roster_.context.fleet.server(settings.address)};
    const auto old = before.find(id);
    member.link = old != before.end() && old->second.link->settings() == settings
                      ? old->second.link
                      : std::make_shared<Link>(settings, roster_.context);
    roster_.members.emplace(id, std::move(member));
    gone_.erase(id);
  }
  for (const auto& [id, old] : before) {
    const auto kept = roster_.members.find(id);
    if (kept == roster_.members.end() || kept->second.link != old.link) {
      old_links_.push_back(old.link);
    }
    if (kept == roster_.members.end() || kept->second.state != old.state) {
      roster_.doubts().withdraw(old.journal());
      if (recoveries_.erase(id) != 0) {
        gone_.emplace(id, roster_.now());
      }
    }
  }
  for (const auto& [id, member] : roster_.members) {
    roster_.doubts().enrol(member.journal(), id);
    if (!before.contains(id)) {
      // Another worker may have had the plan first, and made notes that no recovery has heard of.
      roster_.outbox().recall(member.journal(), 1, ~Round{0});
    }
  }
}

/// A former keeper stays one for a while, for the processes that have not reloaded yet.
void SharedJournal::choose() {
  const Time now = roster_.now();
  std::vector<MemberId> chosen = choose_keepers(roster_.members);
  std::vector<KeeperPtr> left;
  std::map<MemberId, Time> former;
  for (const KeeperPtr& keeper : std::exchange(roster_.keepers, {})) {
    const auto member = roster_.members.find(keeper->id());
    const Time since = former_.try_emplace(keeper->id(), now).first->second;
    const bool lingers = former.size() < most_former_keepers && now < since + rollout;
    const bool is_chosen = std::erase(chosen, keeper->id()) != 0;
    if (member == roster_.members.end() || (!is_chosen && !lingers) ||
        member->second.link->settings().away) {
      left.push_back(keeper);
      continue;
    }
    if (!is_chosen) {
      former.emplace(keeper->id(), since);
    }
    keeper->relink(member->second);
    roster_.keepers.push_back(keeper);
  }
  former_ = std::move(former);
  for (const MemberId id : chosen) {
    roster_.keepers.push_back(std::make_shared<Keeper>(
        roster_.members.at(id), roster_,
        [this](const Keeper& keeper, const Board& before) { on_board(keeper, before); }));
  }
  for (const KeeperPtr& keeper : left) {
    for (const auto& [server, each] : recoveries_) {
      each->on_board(keeper->id(), keeper->board(), {});
    }
  }
}

ServerRecovery& SharedJournal::recovery_of(MemberId server) {
  std::shared_ptr<ServerRecovery>& found = recoveries_[server];
  if (!found) {
    found = std::make_shared<ServerRecovery>(roster_, server);
  }
  return *found;
}

void SharedJournal::on_board(const Keeper& keeper, const Board& before) {
  if (roster_.background.stopped() ||
      std::ranges::count(roster_.keepers, &keeper, &KeeperPtr::get) == 0) {
    return;
  }
  for (const auto& [server, log] : keeper.board().logs) {
    if (roster_.members.contains(server) && server != keeper.id()) {
      recovery_of(server);
    }
  }
  for (const auto& [server, each] : recoveries_) {
    each->on_board(keeper.id(), before, keeper.board());
  }
  if (!recoveries_.empty()) {
    news_.request();
  }
}

void SharedJournal::on_news() {
  if (roster_.background.stopped()) {
    return;
  }
  publisher_.wake();
  for (const auto& [id, member] : roster_.members) {
    if (member.journal().in_doubt() && (member.reachable() || member.journal().held())) {
      recovery_of(id);
    }
  }
  review();
}

void SharedJournal::review() {
  if (roster_.background.stopped()) {
    return;
  }
  for (auto each = recoveries_.begin(); each != recoveries_.end();) {
    const std::optional<Time> next = each->second->review();
    if (next) {
      review_.ring_by(*next);
    }
    each = next ? std::next(each) : recoveries_.erase(each);
  }
}

void SharedJournal::tick() {
  const Time now = roster_.now();
  const auto staleness = [](const KeeperPtr& each) {
    return std::pair(each->is_being_read(), each->asked());
  };
  const auto stalest = std::ranges::min_element(roster_.keepers, {}, staleness);
  if (stalest != roster_.keepers.end() && !(*stalest)->is_being_read()) {
    poll(*stalest);
  }
  if (now >= next_tidy_) {
    next_tidy_ = now + tidy_period;
    tidy();
  }
  std::set<MemberId> logs;
  for (const KeeperPtr& keeper : roster_.keepers) {
    for (const auto& [server, each] : recoveries_) {
      if (keeper->log_of(server) != nullptr) {
        logs.insert(server);
      }
    }
  }
  Fleet::Sharing& state = roster_.context.fleet.sharing;
  state.keepers = roster_.keepers.size();
  state.keepers_reached = std::ranges::count_if(roster_.keepers, &Keeper::answers);
  state.open_logs = logs.size();
  if (!roster_.members.empty() || !old_links_.empty()) {
    tick_.ring_by(now + poll_period);
  }
}

void SharedJournal::tidy() {
  if (!former_.empty()) {
    choose();
  }
  for (const auto& [id, member] : roster_.members) {
    const bool keeps = std::ranges::count(roster_.keepers, id, &Keeper::id) != 0;
    member.link->tidy(!keeps && !recoveries_.contains(id));
  }
  for (const std::shared_ptr<Link>& link : old_links_) {
    link->tidy(true);
  }
  std::erase_if(old_links_, [](const auto& link) { return link.use_count() == 1 && link->idle(); });
  std::erase_if(gone_, [this](const auto& server) {
    const bool is_due = roster_.now() >= server.second + rollout;
    for (const KeeperPtr& keeper : roster_.keepers) {
      if (is_due && !roster_.members.contains(server.first)) {
        drop_log(keeper, server.first);
      }
    }
    return is_due;
  });
}

}  // namespace keyway::sharing
