#pragma once

#include <map>
#include <optional>
#include <span>
#include <vector>

#include "proxy/sharing/keeper.hpp"

namespace keyway::sharing {

/// For this long after it has read all its keepers, a process may act on what they said. So a
/// change that has been on them for longer binds every process.
inline constexpr std::chrono::milliseconds lease_length{1100};
inline constexpr std::chrono::milliseconds poll_period{200};

/// Chooses the keepers and reads them in turn. They are the first three servers that answer, in an
/// order that goes by their names alone, and by as many pools as there are.
class Keepers {
 public:
  /// `listener` hears of each read.
  Keepers(Roster& roster, Keeper::Listener listener)
      : roster_(roster), listener_(std::move(listener)) {}

  /// The roster's members have changed.
  void apply();
  /// Call it once in each `poll_period`.
  void tick();

  /// Reads them all, and those others that are likely to be back.
  void refresh();
  /// Reads the one that is first to hear of that server.
  void poll_for(MemberId server) const;
  /// Whether a `refresh` at that time has had all the answers that are worth waiting for.
  bool are_heard_since(Time since) const;
  Async<void> refreshed();

  /// Call it before acting on the record, and often while it gives a time in the past.
  Time renew_lease();
  Time lease() const { return lease_; }

  /// Those in use that answer, in their order.
  std::vector<KeeperPtr> answering() const;
  /// The same, but that a server comes in only if no other does.
  std::vector<KeeperPtr> answering_for(MemberId server) const;
  /// Whether those that come first in the order all answer.
  bool are_complete() const;
  /// Any member that may be dialled, as a keeper. Null for others.
  KeeperPtr find(MemberId id);
  std::size_t wanted() const;
  /// Some have answered, but none was ever able to keep the record.
  bool are_unfit() const;

 private:
  /// The keepers while all servers answer.
  std::span<const MemberId> first_choices() const;
  void on_read(Keeper& keeper);
  void choose();

  Roster& roster_;
  Keeper::Listener listener_;
  std::vector<MemberId> ranked_;
  /// Those that an earlier configuration had first, and until when they stay in use.
  std::map<MemberId, Time> former_;
  std::map<MemberId, KeeperPtr> all_;
  std::vector<KeeperPtr> in_use_;
  /// Those that would be, if they answered.
  std::vector<KeeperPtr> passed_;
  Time next_retry_;
  Time lease_;
  std::optional<Time> renewing_since_;
  bool has_had_answer_ = false;
};

}  // namespace keyway::sharing
