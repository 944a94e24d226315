#include "proxy/sharing/hold.hpp"

#include <algorithm>

#include "common/log.hpp"
#include "proxy/journal/own_keys.hpp"
#include "proxy/sharing/replay.hpp"
#include "proxy/upstream/emptiness.hpp"

namespace keyway::sharing {
namespace {

/// For a process that still reaches the server to show that it is replaying.
constexpr std::chrono::seconds overflow_patience{1};
/// For the server to show that it has been flushed along with the keeper.
constexpr std::chrono::milliseconds loss_patience{300};
constexpr std::chrono::milliseconds work_period{200};

}  // namespace

std::set<std::uint64_t> Hold::published() const {
  std::set<std::uint64_t> ids;
  for (const KeeperPtr& keeper : roster_.keepers_for(server_)) {
    if (const Log* log = keeper->log_of(server_); log && log->hold != 0) {
      ids.insert(log->hold);
    }
  }
  return ids;
}

void Hold::begin(const Member& member, Time since) {
  holding_ = true;
  examined_.reset();
  overflowed_.reset();
  roster_.holds().hold_with_others(member.journal(), since);
  roster_.wake_backend(member);
}

void Hold::end(const Member& member) {
  holding_ = false;
  publish_at_.reset();
  released_.insert(ids_.begin(), ids_.end());
  receipts_due_.merge(std::exchange(ids_, {}));
  next_work_ = {};
  roster_.holds().emptied(member.journal());
}

void Hold::begin_after_loss(const Logs& logs, bool in_part, Time since) {
  const Member& member = roster_.members.at(server_);
  for (const auto& [keeper, log] : logs) {
    // A log that was closed just before its board went has left a receipt.
    ids_.insert(in_part ? log.loss() : log.id);
  }
  damaged_ = in_part ? logs : Logs{};
  begin(member, since);
  publish_at_ = roster_.now() + (member.reachable() ? loss_patience : Duration{});
}

void Hold::on_ended_elsewhere() {
  if (holding_) {
    end(roster_.members.at(server_));
  }
}

void Hold::on_board_lost() {
  if (holding_) {
    publish_at_ = roster_.now() + loss_patience;
  }
}

void Hold::review(const Member& member, bool complete) {
  const config::OnOverflow policy = roster_.holds().policy();
  bool must_release = !receipts_due_.empty() || (!holding_ && !damaged_.empty());
  for (const std::uint64_t id : published()) {
    if (released_.contains(id)) {
      must_release = true;
    } else if (ids_.insert(id).second && !holding_) {
      const Time left = member.journal().left_since();
      if (left == Time{}) {
        log::error("server " + member.state->address +
                   " is held out: the shared journal lacks some of the writes that it missed");
      }
      begin(member, left != Time{} ? left : roster_.now());
    }
  }
  if (holding_ && (!member.journal().held() || policy == config::OnOverflow::serve)) {
    end(member);
    must_release = true;
  }
  review_overflow(member, complete);
  const bool must_examine =
      holding_ && member.reachable() &&
      (policy == config::OnOverflow::flush || examined_ != member.state->health.outages());
  const bool must_publish = publish_at_ && roster_.now() >= *publish_at_;
  if (!busy_ && roster_.now() >= next_work_ && (must_release || must_examine || must_publish)) {
    work(member);
  }
}

/// One process's overflow holds the server for all only if nobody is replaying the logs. So a
/// process that alone is cut off takes the server from no other.
void Hold::review_overflow(const Member& member, bool complete) {
  ServerJournal& journal = member.journal();
  if (holding_ || !journal.held() || !journal.hold_is_shared()) {
    overflowed_.reset();
    return;
  }
  if (!overflowed_) {
    overflowed_ = roster_.now();
    replay_seen_ = false;
  }
  if (!replay_seen_ && roster_.now() < *overflowed_ + overflow_patience) {
    return;
  }
  overflowed_.reset();
  if (roster_.has_log(server_) && !replay_seen_) {
    begin(member, journal.held_since());
    publish_at_ = roster_.now();
  } else if (complete) {
    roster_.holds().emptied(journal);
  } else {
    OverflowHolds::hold_alone(journal);
  }
}

Detached Hold::work(Member member) {
  const std::shared_ptr<Hold> alive = shared_from_this();
  busy_ = true;
  next_work_ = roster_.now() + work_period;
  if (holding_ && publish_at_ && roster_.now() >= *publish_at_) {
    co_await publish();
  }
  if (holding_ && member.reachable()) {
    const bool emptied = co_await examine(member);
    if (emptied && holding_) {
      end(member);
    }
  }
  co_await release(member);
  busy_ = false;
  roster_.review_soon();
}

void Hold::drop_damaged(const Keeper& keeper, Board& board) const {
  if (const auto found = damaged_.find(keeper.id()); found != damaged_.end()) {
    board.advance(server_, found->second);
  }
}

Async<bool> Hold::publish() {
  if (ids_.empty()) {
    ids_.insert(roster_.new_id());
  }
  const Log empty{.id = roster_.new_id(), .first = 1, .sealed = 1, .last = 0};
  const std::vector<KeeperPtr> keepers = roster_.keepers_for(server_);
  bool stored = false;
  for (const KeeperPtr& keeper : keepers) {
    const bool changed = co_await keeper->change([&](Board& board) {
      if (holding_) {
        Log& log = board.logs.try_emplace(server_, empty).first->second;
        log.hold = log.hold != 0 && !released_.contains(log.hold) ? log.hold : *ids_.begin();
        drop_damaged(*keeper, board);
      }
    });
    stored = stored || changed;
  }
  if (stored) {
    publish_at_.reset();
  }
  co_return stored;
}

Async<bool> Hold::release(const Member& member) {
  for (const std::uint64_t id : std::exchange(receipts_due_, {})) {
    if (member.reachable()) {
      leave_receipt(*member.link, id, log_life);
    }
  }
  const bool is_over = !holding_;
  const std::vector<KeeperPtr> keepers = roster_.keepers_for(server_);
  for (const KeeperPtr& keeper : keepers) {
    co_await keeper->change([&](Board& board) {
      const auto found = board.logs.find(server_);
      if (found != board.logs.end() && released_.contains(found->second.hold)) {
        found->second.hold = 0;
        board.advance(server_, {.id = found->second.id});
      }
      if (is_over) {
        drop_damaged(*keeper, board);
      }
    });
  }
  if (is_over && !holding_) {
    damaged_.clear();
  }
  co_return true;
}

/// True if the server has been emptied, by this process or another.
Async<bool> Hold::examine(const Member& member) {
  const std::uint32_t outages = member.state->health.outages();
  const bool flushes = roster_.holds().policy() == config::OnOverflow::flush &&
                       (!publish_at_ || roster_.now() >= *publish_at_) &&
                       !roster_.fences().has_fences(member.journal());
  Lease lease(server_, member.link);
  if (flushes) {
    const Reply taken = co_await lease.take();
    if (!taken.ok()) {
      co_return false;
    }
  }
  const bool receipted = co_await has_receipt(*member.link);
  if (member.link->silent()) {
    co_return false;
  }
  examined_ = outages;
  if (receipted || !flushes || !holding_) {
    co_return receipted;
  }
  const Sender server{[&](Call& call) {
    const bool is_flush = call.request.command == Command::flush_all;
    member.link->send(call);
    if (is_flush) {
      lease.renew();
    }
  }};
  const bool flushed = co_await emptiness::flush(server);
  // The lease goes after these, so whoever has it next finds them.
  for (const std::uint64_t id : flushed ? ids_ : std::set<std::uint64_t>{}) {
    leave_receipt(*member.link, id, log_life);
  }
  co_return flushed;
}

Async<bool> Hold::has_receipt(Link& link) {
  const std::set<std::uint64_t> ids = ids_;
  for (const std::uint64_t id : ids) {
    Subcall read(own_read(own_keys::receipt(id)), {});
    co_await read.ask(link);
    if (read.reply.status != Status::not_found) {
      co_return read.reply.ok();
    }
  }
  co_return false;
}

}  // namespace keyway::sharing
