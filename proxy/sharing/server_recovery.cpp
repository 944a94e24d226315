#include "proxy/sharing/server_recovery.hpp"

#include <algorithm>

#include "common/log.hpp"
#include "routing/core/delayed_flushes.hpp"

namespace keyway::sharing {
namespace {

using namespace std::chrono_literals;

/// From the making of a note until it must be seen to be replayed.
constexpr Duration replay_due = 900ms;
/// The least that the replay is given, and how long before its end the board is read again.
constexpr Duration least_replay_time = 300ms;
constexpr Duration last_look = 80ms;
/// Between attempts at the lease while no request waits.
constexpr Duration lease_pause = 400ms;
/// A lease that has not been renewed for this long is taken over: its holder may have been killed.
constexpr Duration lease_patience = 350ms;
/// While requests wait: from the first of these, doubling up to the second.
constexpr Duration first_haste = 4ms;
constexpr Duration last_haste = 128ms;
/// Between passes, so that writers can finish an append before its page is sealed.
constexpr Duration pass_pause = 50ms;
constexpr Duration review_period = 40ms;
constexpr Duration retry_pause = 1s;
constexpr int most_restarts = 2;

bool has_passed(const Log* log, const Log& goal) {
  return log == nullptr || log->id != goal.id || log->first > goal.last;
}

}  // namespace

void ServerRecovery::on_board(MemberId keeper, const Board& before, const Board& after) {
  const Log* old = before.find(server_);
  const Log* log = after.find(server_);
  if (old == nullptr) {
    return;
  }
  if (before.epoch != after.epoch) {
    tracks_.erase(keeper);
    recall();
    if (old->hold != 0) {
      hold_->on_board_lost();
    } else {
      gaps_.try_emplace(keeper, *old);
    }
    return;
  }
  const bool closed = log == nullptr || log->id != old->id;
  if (old->hold != 0 && (closed || log->hold == 0)) {
    hold_->on_ended_elsewhere();
  } else if (!closed && (log->sealed == old->sealed || log->hold != 0)) {
    return;
  }
  if (!gaps_.contains(keeper) && has_passed(log, *old)) {
    gaps_.clear();
    covered_ = true;
    since_ = roster_.now();
  }
  hold_->on_replay_seen();
  // Some process reaches the server, and would read old values until this one writes to it again.
  if (!member().state->health.up() && roster_.now() >= next_probe_) {
    next_probe_ = roster_.now() + retry_pause;
    member().state->health.probe_now();
    roster_.wake_backend(member());
  }
}

void ServerRecovery::on_round(Round round, bool shared) {
  if (shared) {
    shared_round_ = round;
    next_replay_ = next_refresh_ = {};
    haste_ = {};
  } else {
    log::warning("no keeper of the shared journal took the writes that server " +
                 member().state->address + " missed: other processes can read old values there");
    roster_.outbox().recall(member().journal(), round, round);
    unshared_ = true;
    next_share_ = roster_.now() + retry_pause;
  }
  review_gaps();
  review_tracks();
}

void ServerRecovery::recall() {
  roster_.outbox().recall(member().journal(), 1, ~Round{0});
  unshared_ = unshared_ || shared_round_ > replayed_round_;
  replayed_round_ = shared_round_;
}

std::optional<Time> ServerRecovery::review() {
  const Time now = roster_.now();
  ServerJournal& journal = member().journal();
  overflowed_ = overflowed_ || journal.held();
  review_gaps();
  hold_->review(member(), !unshared_);
  review_tracks();
  review_vetting();

  const std::vector<KeeperPtr> keepers = roster_.keepers_for(server_);
  if (unshared_ && !journal.held() && now >= next_share_ &&
      std::ranges::any_of(keepers, &Keeper::worth_trying)) {
    unshared_ = false;
    roster_.outbox().share_again(journal);
  }
  const bool usable = member().reachable() && !journal.held();
  const bool hurried = usable && !journal.behind() && (vetting_ || shared_round_ > replayed_round_);
  if (hurried && now >= next_refresh_ && !replaying_) {
    haste_ = std::clamp<Duration>(haste_ * 2, first_haste, last_haste);
    next_refresh_ = now + haste_;
    next_replay_ = std::min(next_replay_, now);
    refresh_boards();
  }
  if (usable && has_log() && !hold_->is_clearing_up() && !replaying_ && now >= next_replay_) {
    replay(member());
  }

  if (hurried) {
    return std::max(next_refresh_, now + first_haste);
  }
  const bool busy = replaying_ || vetting_ || unshared_ || !hold_->idle() || !gaps_.empty() ||
                    shared_round_ > replayed_round_ ||
                    std::ranges::any_of(keepers, [&](const KeeperPtr& keeper) {
                      return keeper->board().find(server_) != nullptr;
                    });
  return busy ? std::optional(now + review_period) : std::nullopt;
}

void ServerRecovery::refresh_boards() {
  for (const KeeperPtr& keeper : roster_.keepers_for(server_)) {
    const bool unheard = vetting_ && keeper->asked() < vetting_->since;
    const bool awaited = keeper->log_of(server_) != nullptr && !keeper->is_being_read() &&
                         keeper->asked() + first_haste <= roster_.now();
    if (unheard || awaited) {
      poll(keeper);
    }
  }
}

void ServerRecovery::review_gaps() {
  const bool whole = std::ranges::any_of(roster_.keepers_for(server_), [&](const KeeperPtr& each) {
    return !gaps_.contains(each->id()) && each->board().find(server_) != nullptr;
  });
  if (gaps_.empty() || whole) {
    return;
  }
  on_loss(std::exchange(gaps_, {}), false);
}

bool ServerRecovery::on_loss(const Logs& logs, bool in_part) {
  const bool is_sole_author = std::ranges::all_of(
      logs, [this](const auto& each) { return each.second.author == roster_.process; });
  roster_.context.counters.add(Count::journal_logs_lost);
  const std::string lead =
      "the shared journal has lost the log of server " + member().state->address;
  if (is_sole_author && !overflowed_) {
    log::warning(lead + ": writing it again from this process's own");
  } else if (roster_.holds().policy() == config::OnOverflow::serve) {
    log::warning(lead + ": it will serve without all of its missed deletes");
  } else {
    log::error(lead + ": it is held out until it is flushed or restarted");
    // A flush that has reached the keeper may have reached the server just before.
    hold_->begin_after_loss(logs, in_part, since_ - server_clock_margin);
    return false;
  }
  return true;
}

/// A note is on every keeper, so it is no older than the latest read that did not show it.
Time ServerRecovery::due_for(const Keeper& keeper) const {
  Time made = keeper.heard_before();
  for (const KeeperPtr& other : roster_.keepers_for(server_)) {
    made = other.get() != &keeper && other->answers() ? std::max(made, other->heard()) : made;
  }
  return std::max(made + replay_due, roster_.now() + least_replay_time);
}

void ServerRecovery::review_tracks() {
  const Time now = roster_.now();
  Round replayed = shared_round_;
  for (const KeeperPtr& keeper : roster_.keepers_for(server_)) {
    Track& track = tracks_[keeper->id()];
    const Log* log = keeper->board().find(server_);
    if (!keeper->answers()) {
      // It may be the only one that has some notes.
      if (log != nullptr && !track.given_up) {
        recall();
      }
      track = {.given_up = true};
      continue;
    }
    if (track.goal && has_passed(log, *track.goal)) {
      track = {.replayed = track.round};
    }
    if (!track.goal && log != nullptr) {
      track = {*log, shared_round_, due_for(*keeper), track.replayed};
    }
    track.given_up = false;
    replayed = track.goal ? std::min(replayed, track.replayed) : replayed;
    if (!track.goal || vetting_ || !member().state->serving() || !member().reachable()) {
      continue;
    }
    if (now >= track.due) {
      roster_.doubts().doubt(member().journal());
    } else if (now >= track.due - last_look && keeper->asked() < track.due - 2 * last_look) {
      poll(keeper);
    }
  }
  if (replayed > replayed_round_) {
    replayed_round_ = replayed;
    roster_.outbox().replayed(member().journal(), replayed);
  }
}

void ServerRecovery::review_vetting() {
  const Time now = roster_.now();
  ServerJournal& journal = member().journal();
  if (!journal.in_doubt() || !member().reachable() || journal.held()) {
    // Its return, or the end of its hold, will raise a new doubt.
    vetting_.reset();
    return;
  }
  if (const std::uint32_t doubts = journal.doubts(); !vetting_ || doubts != doubts_) {
    doubts_ = doubts;
    vetting_ = {.since = now};
    next_replay_ = next_refresh_ = {};
    haste_ = {};
    ServerDoubts::set_behind(journal, false);
  }
  const std::vector<KeeperPtr> keepers = roster_.keepers_for(server_);
  const bool late = now >= vetting_->since + member().link->settings().upstream.timeout / 2;
  const auto heard = [since = vetting_->since](const KeeperPtr& each) {
    return each->heard() >= since;
  };
  if (!vetting_->goals && !late && !std::ranges::all_of(keepers, heard)) {
    return;
  }
  const bool is_first_look = !vetting_->goals;
  Logs& goals = is_first_look ? vetting_->goals.emplace() : *vetting_->goals;
  bool passed = true;
  for (const KeeperPtr& keeper : keepers) {
    const Log* log = keeper->log_of(server_);
    if (is_first_look && log != nullptr) {
      goals.emplace(keeper->id(), *log);
    }
    const auto goal = goals.find(keeper->id());
    passed = passed && (goal == goals.end() || has_passed(log, goal->second));
  }
  if (!passed) {
    ServerDoubts::set_behind(journal, late);
  } else if (journal.behind() && vetting_->restarts < most_restarts) {
    // Writes have gone round the server meanwhile. Now they wait, while those are replayed.
    vetting_ = {.since = now, .restarts = vetting_->restarts + 1};
    haste_ = {};
    ServerDoubts::set_behind(journal, false);
  } else if (late || !has_log()) {
    conclude_vetting();
  }
}

void ServerRecovery::conclude_vetting() {
  bool read_one = false;
  bool left_one = false;
  for (const KeeperPtr& keeper : roster_.keepers_for(server_)) {
    read_one = read_one || (keeper->answers() && vetting_ && keeper->heard() >= vetting_->since);
    left_one = left_one || (!keeper->answers() && keeper->board().find(server_) != nullptr);
  }
  if (!read_one || (left_one && !covered_)) {
    roster_.context.counters.add(Count::journal_unvetted);
    log::warning("server " + member().state->address +
                 " is in use, but no keeper of its shared journal answers: it may serve values "
                 "that other processes have replaced");
  }
  vetting_.reset();
  for (auto& [keeper, track] : tracks_) {
    track.due = roster_.now() + least_replay_time;
  }
  ServerDoubts::vouch(member().journal(), doubts_);
}

Detached ServerRecovery::replay(Member member) {
  const std::shared_ptr<ServerRecovery> alive = shared_from_this();
  const auto is_wanted = [&] {
    return !roster_.background.stopped() && roster_.members.contains(server_) &&
           member.reachable() && !member.journal().held() && !hold_->is_clearing_up() && has_log();
  };
  replaying_ = true;
  const Time sent = roster_.now();
  Lease lease(server_, member.link);
  const Reply taken = co_await lease.take(
      sent >= lease_seen_ + lease_patience ? std::optional(lease_version_) : std::nullopt);
  if (std::exchange(lease_version_, taken.cas) != taken.cas || taken.cas == 0) {
    lease_seen_ = sent;
  }
  if (taken.failed() && vetting_) {
    on_unreachable(member, taken, sent);
  }
  bool done = taken.ok();
  for (bool is_first = true; done && is_wanted(); is_first = false) {
    if (!is_first) {
      Wakeup pause(roster_.background);
      co_await pause.wait(pass_pause);
    }
    std::set<MemberId> gaps;
    for (const auto& [keeper, log] : gaps_) {
      gaps.insert(keeper);
    }
    Replay pass(roster_, member, lease, std::move(gaps));
    const Replay::Outcome outcome = co_await pass.run();
    done = outcome == Replay::Outcome::done;
    if (outcome == Replay::Outcome::lost && is_wanted()) {
      done = co_await recover(pass);
    }
  }
  next_replay_ = roster_.now() + (done ? Duration{} : lease_pause);
  replaying_ = false;
  roster_.review_soon();
}

/// The damaged pages stay listed until a pass has taken in what is written again, for other
/// processes go back to the server when they are gone.
Async<bool> ServerRecovery::recover(Replay& pass) {
  const Logs logs = pass.logs();
  const std::uint64_t loss = logs.begin()->second.loss();
  if (std::exchange(rewritten_, 0) == loss && !unshared_) {
    co_return co_await pass.advance();
  }
  if (!on_loss(logs, true)) {
    co_return false;
  }
  rewritten_ = loss;
  recall();
  unshared_ = false;
  roster_.outbox().share_again(member().journal());
  co_await roster_.outbox().barrier().passed(roster_.context.scheduler);
  co_return true;
}

/// No client's request goes to a server that is being vetted, so nothing else would find it down.
void ServerRecovery::on_unreachable(const Member& member, const Reply& failure, Time sent) const {
  const config::Health& settings = member.link->settings().upstream.health;
  if (failure.fault == Fault::connection && !failure.maybe_executed) {
    member.state->health.refused(roster_.now(), "cannot be reached", settings);
  } else if (member.link->silent()) {
    member.state->health.stalled(sent, roster_.now(), "does not answer", settings);
  }
  roster_.wake_backend(member);
}

}  // namespace keyway::sharing
