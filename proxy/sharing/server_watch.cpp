#include "proxy/sharing/server_watch.hpp"

#include <algorithm>

#include "common/log.hpp"

namespace keyway::sharing {
namespace {

using namespace std::chrono_literals;

/// Clocks differ a little in their pace, and a request takes a moment to reach its server.
constexpr Duration handover_wait = lease_length + 100ms;
/// Between the claims of a process that alone has lost the server.
constexpr Duration claim_pause = 500ms;
constexpr Duration act_pause = 100ms;
/// For requests to wait while logs are replayed, before they go elsewhere.
constexpr Duration doubt_patience = 100ms;
/// From this long before a log is due, the record is read more often: at first with the shorter
/// pause, which doubles until the usual poll will do.
constexpr Duration last_look = 100ms;
constexpr Duration first_haste = 8ms;
constexpr Duration review_period = 40ms;

}  // namespace

std::optional<Time> ServerWatch::review(Time lease) {
  const Time now = roster_.now();
  const bool had_lease = now < std::exchange(lease_, lease);
  const bool was_out = follow(record_.of(member_.id).course, had_lease);
  note_spread();
  take_doubt();
  recovery_->review(was_out || !had_lease || doubt_.has_value());
  publisher_.review(member_);
  late_->review(member_);
  publish();
  end_doubt();
  hurry();
  act();
  if (doubt_) {
    return now + first_haste / 2;
  }
  const bool is_waiting = course_.phase == Phase::claimed || course_.phase == Phase::returning ||
                          (course_.is_settled() && is_suspect());
  if (!is_waiting && (recovery_->is_idle() || !member_.reachable())) {
    return std::nullopt;
  }
  return std::min({now + review_period, grace_ > now ? grace_ : Time::max(),
                   next_look_ > now ? next_look_ : Time::max()});
}

/// True if the server is out of use, or has been since the last time.
bool ServerWatch::follow(const Course& course, bool had_lease) {
  const Course before = std::exchange(course_, course);
  const Course latest = std::exchange(latest_, record_.of(member_.id).latest);
  const auto is_out = [](Phase phase) { return phase == Phase::away || phase == Phase::returning; };
  if (course != before) {
    const Time now = roster_.now();
    const Clearance& clearance = member_.state->clearance;
    spread_.reset();
    next_act_ = course.phase == Phase::refuted ? now + claim_pause : Time{};
    const bool was_in_use = clearance.stage() == Stage::serving && latest == latest_;
    grace_ = course.phase == Phase::claimed && was_in_use ? clearance.until() : Time{};
    // Two groups that could not hear each other have met, and some of this one still use it.
    agreed_from_ = had_lease && before.is_settled() ? now + handover_wait : Time{};
    if (course.phase != Phase::claimed && course.phase != Phase::away && !member_.reachable()) {
      member_.state->health.probe_now();
      roster_.wake_backend(member_);
    }
  }
  return is_out(course.phase) || is_out(before.phase) || latest != latest_ ||
         member_.state->clearance.stage() == Stage::disputed;
}

/// A keeper that has lost the record may have given some process a new lease meanwhile.
void ServerWatch::note_spread() {
  if (course_.phase != Phase::claimed && course_.phase != Phase::returning) {
    return;
  }
  const std::vector<KeeperPtr> keepers = record_.keepers().answering_for(member_.id);
  const bool is_on_all = std::ranges::all_of(keepers, [this](const KeeperPtr& keeper) {
    return record_.on(*keeper, member_.id).course == course_;
  });
  spread_ = is_on_all && !keepers.empty() ? spread_.value_or(roster_.now()) : std::optional<Time>{};
}

/// Until a doubt is over, every log counts as overdue.
void ServerWatch::take_doubt() {
  const ServerJournal& journal = member_.journal();
  if (!journal.in_doubt() || is_lost()) {
    doubt_.reset();  // Its return, or the end of its hold, will raise a new one.
  } else if (const std::uint32_t number = journal.doubts(); !doubt_ || doubt_->number != number) {
    // At the start, the reads that brought the lease are recent enough.
    doubt_ = {.number = number, .since = has_begun_ ? roster_.now() : Time{}};
    haste_ = {};
    if (has_begun_) {
      record_.keepers().refresh();
    }
  }
  has_begun_ = true;
}

void ServerWatch::end_doubt() {
  if (!doubt_ || !record_.keepers().are_heard_since(doubt_->since) ||
      (member_.journal().has_dropped_notes() && publisher_.is_busy_with(member_.id))) {
    return;
  }
  const Time now = roster_.now();
  doubt_->heard = doubt_->heard.value_or(now);
  const bool may_end_soon =
      course_.is_settled() ? recovery_->due() <= now : course_.phase == Phase::claimed;
  if (may_end_soon && now < *doubt_->heard + doubt_patience) {
    return;
  }
  if (!record_.is_in_reach()) {
    roster_.context.counters.add(Count::journal_unvetted);
    log::warning("server " + member_.state->address +
                 " is in use, but no keeper of its shared journal answers: it may serve values "
                 "that other processes have replaced");
  }
  ServerDoubts::vouch(member_.journal(), doubt_->number);
  doubt_.reset();
}

void ServerWatch::publish() {
  const Time now = roster_.now();
  const bool is_alone = is_lost() && !record_.is_in_reach();
  if (is_alone && !alone_since_) {
    own_outage_ = roster_.new_id();
  }
  alone_since_ = is_alone ? alone_since_.value_or(now) : std::optional<Time>{};

  Clearance::Terms terms{.stage = recovery_->due() <= now ? Stage::returning : Stage::serving,
                         .until = lease_,
                         .outage = course_.is_settled() ? 0 : course_.outage,
                         .latest = latest_.outage};
  if (course_.phase == Phase::away && now >= agreed_from_) {
    terms.stage = member_.journal().held() ? Stage::held : Stage::away;
  } else if (alone_since_ && now >= *alone_since_ + handover_wait) {
    terms.stage = Stage::away;
    terms.outage = own_outage_;
  } else if (course_.phase == Phase::returning) {
    terms.stage = Stage::returning;
  } else if (course_.phase == Phase::claimed && now < grace_) {
    terms.until = std::min(lease_, grace_);
  } else if (!course_.is_settled()) {
    terms.stage = Stage::disputed;
  }
  member_.state->clearance.set(terms);
  if (terms.stage != Stage::serving || !recovery_->is_idle()) {
    member_.state->replayed = now;
  }
}

/// While this process is kept from the server, or about to be, by a log that another may have
/// closed.
void ServerWatch::hurry() {
  const Time now = roster_.now();
  if (!course_.is_settled() || is_lost() || recovery_->due() > now + last_look) {
    haste_ = {};
  } else if (now >= next_look_ && haste_ < poll_period) {
    haste_ = std::max(first_haste, haste_ * 2);
    next_look_ = now + haste_;
    record_.keepers().poll_for(member_.id);
  }
}

void ServerWatch::act() {
  const Time now = roster_.now();
  if (is_acting_ || now < next_act_ || (course_.is_settled() && !is_suspect()) ||
      course_.phase == Phase::away || !record_.is_in_reach()) {
    return;
  }
  const bool has_waited = spread_ && now >= *spread_ + handover_wait;
  if (course_.is_settled()) {
    advance(Phase::claimed);
  } else if (course_.phase == Phase::returning && has_waited) {
    advance(Phase::back);
  } else if (course_.phase == Phase::claimed && !is_lost()) {
    advance(Phase::refuted);
  } else if (course_.phase == Phase::claimed && has_waited) {
    advance(Phase::away);
  }
}

Detached ServerWatch::advance(Phase phase) {
  const std::shared_ptr<ServerWatch> alive = shared_from_this();
  const Course from = course_;
  is_acting_ = true;
  bool goes_on = true;
  if (phase == Phase::refuted) {
    goes_on = co_await roster_.is_prompt(member_);
  } else if (phase != Phase::claimed) {
    const std::optional<Time> spread = spread_;
    co_await record_.keepers().refreshed();
    goes_on = spread_ == spread;
  }
  const SharedRecord::Edit edit = [&, outage = roster_.new_id()](Entry& entry) {
    if (entry.course != from) {
      return;
    }
    entry.course = phase == Phase::claimed ? Course{from.term + 1, phase, outage}
                                           : Course{from.term, phase, from.outage};
    if (phase == Phase::away) {
      entry.latest = {.term = from.term, .outage = from.outage};
    }
  };
  if (goes_on) {
    co_await record_.change(member_.id, edit);
  }
  next_act_ = course_ == from ? roster_.now() + act_pause : next_act_;
  is_acting_ = false;
  roster_.review_soon();
}

}  // namespace keyway::sharing
