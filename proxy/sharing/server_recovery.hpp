#pragma once

#include <map>
#include <memory>
#include <optional>

#include "proxy/sharing/replay.hpp"

namespace keyway::sharing {

/// Sees to it that a server is rid of what it has missed: by a replay, or else by being emptied. It
/// also knows by when that is due, if the server is to stay in use.
class ServerRecovery : public std::enable_shared_from_this<ServerRecovery> {
 public:
  ServerRecovery(Roster& roster, SharedRecord& record, Publisher& publisher, Member member)
      : roster_(roster), record_(record), publisher_(publisher), member_(std::move(member)) {}

  void relink(const Member& member) { member_ = member; }
  /// Does what is due. With `must_catch_up`, this process has not been using the server, and may
  /// not until its present logs are closed.
  void review(bool must_catch_up);
  /// The earliest time by which some log must be closed. It is Time::max() if there is none.
  Time due() const;
  bool is_idle() const { return logs_.empty() && !is_busy_ && !member_.journal().held(); }
  /// Keeps one of the logs' copies from being evicted.
  Detached keep_alive();

 private:
  struct Sighting {
    Time time;
    Time due;
  };

  void track(const Entry& entry, bool must_catch_up);
  bool has_work() const;
  Time due_for(std::uint64_t chain, const Log& log);
  void review_hold(const Entry& entry);
  Detached publish_hold();
  Detached work();
  Async<bool> settle(ReplayLease& lease);
  /// For notes that are lost. False if the server is to be held, and nothing if that is not known.
  Async<std::optional<bool>> do_without(Replay& replay, ReplayLease& lease);

  Roster& roster_;
  SharedRecord& record_;
  Publisher& publisher_;
  Member member_;
  /// By their ids.
  std::map<std::uint64_t, Sighting> logs_;
  std::optional<Time> away_since_;
  std::optional<Time> out_of_reach_since_;
  ReplayLease::Sighting lease_seen_;
  Time next_work_;
  bool is_busy_ = false;
  /// The record has a hold, and this process's journal has taken that up.
  bool is_holding_ = false;
  bool is_publishing_ = false;
};

}  // namespace keyway::sharing
