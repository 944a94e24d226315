#pragma once

#include <memory>
#include <optional>
#include <set>

#include "proxy/sharing/keeper.hpp"

namespace keyway::sharing {

/// Keeps one server's hold the same in this process and on the boards: it begins in all processes
/// when notes are missing, and ends in all when one finds the server emptied.
class Hold : public std::enable_shared_from_this<Hold> {
 public:
  Hold(Roster& roster, MemberId server) : roster_(roster), server_(server) {}

  /// Those logs, by keeper, were lost before they were replayed: in part, or with their boards. The
  /// server was last known to be whole at `since`.
  void begin_after_loss(const Logs& logs, bool in_part, Time since);
  /// What has become of the server's log on one keeper.
  void on_replay_seen() { replay_seen_ = true; }
  void on_ended_elsewhere();
  void on_board_lost();

  /// `complete` tells whether the logs have all the notes that this process has made.
  void review(const Member& member, bool complete);
  bool idle() const {
    return !holding_ && !busy_ && !overflowed_ && receipts_due_.empty() && damaged_.empty();
  }
  /// A replay would only find the same pages missing again.
  bool is_clearing_up() const { return !damaged_.empty(); }

 private:
  void begin(const Member& member, Time since);
  void end(const Member& member);
  void review_overflow(const Member& member, bool complete);
  Detached work(Member member);
  Async<bool> publish();
  Async<bool> release(const Member& member);
  Async<bool> examine(const Member& member);
  Async<bool> has_receipt(Link& link);
  void drop_damaged(const Keeper& keeper, Board& board) const;
  /// The ids of the holds on the keepers that answer.
  std::set<std::uint64_t> published() const;

  Roster& roster_;
  MemberId server_;
  bool holding_ = false;
  /// A receipt on the server for any of these shows that the hold is over.
  std::set<std::uint64_t> ids_;
  /// What is left of these has been replayed, and is to be taken off the boards.
  Logs damaged_;
  /// The ids of holds that are over.
  std::set<std::uint64_t> released_;
  std::set<std::uint64_t> receipts_due_;
  std::optional<Time> publish_at_;
  /// When this process's own journal overflowed, while it is open whether that matters.
  std::optional<Time> overflowed_;
  bool replay_seen_ = false;
  /// Health::outages when the receipts were last asked for.
  std::optional<std::uint32_t> examined_;
  Time next_work_;
  bool busy_ = false;
};

}  // namespace keyway::sharing
