#include "proxy/sharing/server_recovery.hpp"

#include <algorithm>

#include "common/log.hpp"

namespace keyway::sharing {
namespace {

using namespace std::chrono_literals;

/// From the making of a note until it must be seen to be replayed.
constexpr Duration replay_due = 950ms;
/// A log is left open for this long, so that each write does not need a new one.
constexpr Duration gathering = 50ms;
/// After an attempt that has failed: while this process is kept from the server, and otherwise.
constexpr Duration short_pause = 100ms;
constexpr Duration long_pause = 400ms;
/// For a keeper that may have the only whole copy, or for a process that reaches it.
constexpr Duration keeper_wait = 2s;

}  // namespace

Time ServerRecovery::due() const {
  Time earliest = Time::max();
  for (const auto& [id, sighting] : logs_) {
    earliest = std::min(earliest, sighting.due);
  }
  return earliest;
}

/// A log is listed on all its keepers before a note counts, so none is older than the latest read
/// that did not show it.
Time ServerRecovery::due_for(std::uint64_t chain, const Log& log) {
  const std::vector<MemberId>& homes = record_.of(member_.id).chains.at(chain).keepers;
  Time made;
  for (const KeeperPtr& keeper : record_.keepers().answering()) {
    const auto& chains = record_.on(*keeper, member_.id).chains;
    const bool shows_it = chains.contains(chain) && chains.at(chain).open.contains(log);
    if (std::ranges::count(homes, keeper->id()) != 0) {
      made = std::max(made, shows_it ? keeper->heard_before() : keeper->heard());
    }
  }
  return made + replay_due;
}

void ServerRecovery::track(const Entry& entry, bool must_catch_up) {
  const std::map<std::uint64_t, Sighting> before = std::exchange(logs_, {});
  for (const auto& [id, chain] : entry.chains) {
    for (const Log& log : chain.open) {
      Sighting& sighting = logs_[log.id] =
          before.contains(log.id) ? before.at(log.id) : Sighting{roster_.now(), due_for(id, log)};
      sighting.due = must_catch_up ? Time{} : sighting.due;
    }
  }
}

bool ServerRecovery::has_work() const {
  // Requests for the keys that this process has noted itself wait for the replay.
  const bool is_awaited =
      member_.journal().blocked() != 0 && record_.of(member_.id).course.is_settled();
  const Duration wait = is_awaited ? Duration{} : gathering;
  return away_since_ || std::ranges::any_of(logs_, [&, now = roster_.now()](const auto& each) {
           return now >= std::min(each.second.time + wait, each.second.due);
         });
}

void ServerRecovery::review(bool must_catch_up) {
  const Time now = roster_.now();
  const Entry& entry = record_.of(member_.id);
  const bool is_away = entry.course.phase == Phase::away;
  away_since_ = is_away ? away_since_.value_or(now) : std::optional<Time>{};
  track(entry, must_catch_up);
  review_hold(entry);
  const bool must_wait = is_holding_ && member_.journal().held() &&
                         roster_.holds().policy() == config::OnOverflow::hold;
  if (has_work() && !must_wait && !is_busy_ && now >= next_work_ && member_.reachable() &&
      record_.is_in_reach()) {
    work();
  }
}

/// The journal's own hold follows the record's. The Prober ends it if it finds the server emptied.
void ServerRecovery::review_hold(const Entry& entry) {
  ServerJournal& journal = member_.journal();
  if (journal.has_lost_notes()) {
    roster_.holds().hold_alone(journal, roster_.now());
  }
  if (entry.is_held() != is_holding_ && !journal.has_lost_notes()) {
    is_holding_ = !is_holding_;
    if (is_holding_) {
      const Time left = journal.left_since();
      roster_.holds().hold_with_others(journal,
                                       left != Time{} ? left : away_since_.value_or(roster_.now()));
      roster_.wake_backend(member_);
    } else {
      roster_.holds().emptied(journal);
    }
  }
  if (((journal.held() && !is_holding_) || journal.has_lost_notes()) && !is_publishing_ &&
      record_.is_in_reach()) {
    publish_hold();
  }
}

Detached ServerRecovery::publish_hold() {
  const std::shared_ptr<ServerRecovery> alive = shared_from_this();
  const Background::Task task(roster_.background);
  is_publishing_ = true;
  const SharedRecord::Edit hold = [id = roster_.new_id()](Entry& entry) { entry.open({}, id, 0); };
  const bool is_published = co_await record_.change(member_.id, hold);
  if (is_published) {
    is_holding_ = true;
    roster_.holds().hold_with_others(member_.journal(), roster_.now());
  }
  is_publishing_ = false;
}

Detached ServerRecovery::work() {
  const std::shared_ptr<ServerRecovery> alive = shared_from_this();
  const Background::Task task(roster_.background);
  is_busy_ = true;
  bool is_done = !away_since_;
  if (away_since_) {
    is_done = co_await roster_.is_prompt(member_);
  }
  ReplayLease lease(roster_, member_);
  if (is_done) {
    is_done = co_await lease.take(lease_seen_);
    if (member_.link->silent()) {
      co_await roster_.is_prompt(member_);
    }
  }
  if (is_done) {
    is_done = co_await settle(lease);
  }
  const bool is_urgent = !away_since_ && !is_holding_ && due() < roster_.now() + long_pause;
  next_work_ = roster_.now() + (is_done ? Duration{} : is_urgent ? short_pause : long_pause);
  is_busy_ = false;
  roster_.review_soon();
}

Async<bool> ServerRecovery::settle(ReplayLease& lease) {
  // Whoever had the lease before may have closed the logs.
  const std::vector<KeeperPtr> keepers = record_.keepers().answering_for(member_.id);
  if (keepers.empty()) {
    co_return false;
  }
  co_await keepers.front()->read();
  track(record_.of(member_.id), false);
  if (!has_work()) {
    co_return true;
  }
  const Course course = record_.of(member_.id).course;
  const bool was_held = record_.of(member_.id).is_held();
  const bool is_emptied = is_holding_ && !member_.journal().held();
  Replay replay(roster_, record_, publisher_, member_);
  const Replay::Outcome outcome = co_await replay.run();
  const bool is_out_of_reach = outcome == Replay::Outcome::out_of_reach;
  out_of_reach_since_ =
      is_out_of_reach ? out_of_reach_since_.value_or(roster_.now()) : std::optional<Time>{};
  if (outcome == Replay::Outcome::interrupted ||
      (out_of_reach_since_ && roster_.now() < *out_of_reach_since_ + keeper_wait)) {
    co_return false;
  }
  // Nothing has been written there since it was found empty, if it has been away.
  const bool lacks_notes = outcome != Replay::Outcome::done
                               ? !is_emptied || course.phase != Phase::away
                               : was_held && !is_emptied;
  std::optional<bool> is_clean = true;
  if (lacks_notes) {
    is_clean = co_await do_without(replay, lease);
  }
  if (!is_clean) {
    co_return false;
  }
  const SharedRecord::Edit conclude = [&, hold = roster_.new_id()](Entry& entry) {
    if (!*is_clean && !entry.is_held()) {
      entry.open({}, hold, 0);
    } else if (!entry.is_held() && entry.course == course && course.phase == Phase::away) {
      entry.course.phase = Phase::returning;
    }
  };
  const bool is_closed = co_await replay.close(*is_clean || is_emptied, conclude);
  roster_.context.counters.add(Count::journal_logs_lost,
                               is_closed && outcome != Replay::Outcome::done ? 1 : 0);
  co_return is_closed&&* is_clean;
}

Async<std::optional<bool>> ServerRecovery::do_without(Replay& replay, ReplayLease& lease) {
  const std::string lead =
      "not all the writes that server " + member_.state->address + " missed are known: ";
  const config::OnOverflow policy = roster_.holds().policy();
  bool is_flushed = false;
  if (policy == config::OnOverflow::flush) {
    co_await replay.await_late_writes();
  }
  // A log also looks lost when another process has just closed it.
  co_await record_.keepers().refreshed();
  if (!replay.is_current()) {
    co_return std::nullopt;
  }
  if (policy == config::OnOverflow::serve) {
    log::warning(lead + "it will serve without all of its missed deletes");
    co_return true;
  }
  if (policy == config::OnOverflow::flush) {
    is_flushed = co_await replay.flush(lease);
  }
  if (is_flushed) {
    roster_.context.counters.add(Count::journal_flushes);
    log::warning(lead + "it has been flushed");
  } else if (member_.link->silent() || member_.link->stopped()) {
    co_return std::nullopt;
  } else {
    log::error(lead + "it is held out until it is flushed or restarted");
  }
  co_return is_flushed;
}

Detached ServerRecovery::keep_alive() {
  const std::shared_ptr<ServerRecovery> alive = shared_from_this();
  // While the server is in use, a log is replayed long before it could be evicted.
  const auto lasts = [this](const Log& log) {
    const auto sighting = logs_.find(log.id);
    return sighting != logs_.end() && sighting->second.due <= roster_.now();
  };
  std::vector<LogCopy> copies;
  for (const auto& [id, chain] : record_.of(member_.id).chains) {
    for (const KeeperPtr& keeper : record_.keepers().answering()) {
      for (const Log& log : chain.open) {
        if (std::ranges::count(chain.keepers, keeper->id()) != 0 && lasts(log)) {
          copies.emplace_back(keeper, log.id);
        }
      }
    }
  }
  if (!copies.empty()) {
    co_await copies[roster_.random() % copies.size()].keep_alive();
  }
}

}  // namespace keyway::sharing
