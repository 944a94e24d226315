#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <random>
#include <vector>

#include "proxy/sharing/board.hpp"
#include "proxy/sharing/link.hpp"
#include "routing/core/background.hpp"

namespace keyway::sharing {

class Keeper;
using KeeperPtr = std::shared_ptr<Keeper>;
using Round = NoteBarrier::Round;

/// A server whose missed writes are shared.
struct Member {
  /// The server whose journal this is, as this process sees it.
  ServerJournal& journal() const { return *state->journal; }
  bool reachable() const { return state->health.up() && !link->settings().away; }

  MemberId id;
  std::string pool;
  std::shared_ptr<ServerState> state;
  /// A reload may replace it. Whoever awaits a reply keeps a share.
  std::shared_ptr<Link> link;
};

/// What the parts of one process's shared journal have in common. All of it is on one worker.
struct Roster {
  Time now() const { return context.scheduler.now(); }
  OwedDeletes& deletes() const { return context.fleet.journal().deletes(); }
  WriteFences& fences() const { return context.fleet.journal().fences(); }
  OverflowHolds& holds() const { return context.fleet.journal().holds(); }
  ServerDoubts& doubts() const { return context.fleet.journal().doubts(); }
  NoteOutbox& outbox() const { return context.fleet.journal().outbox(); }
  std::uint64_t new_id() { return random() | 1U; }

  /// Those that may have a log for the server, which keeps none for itself.
  std::vector<KeeperPtr> keepers_for(MemberId server) const;
  /// Whether one of those that answer has one.
  bool has_log(MemberId server) const;

  BackendContext context;
  Background& background;
  std::uint64_t process;
  std::mt19937_64 random;
  /// Has the server probed, if a probe is due.
  std::function<void(const Member&)> wake_backend;
  /// Has each ServerRecovery look at its server again.
  std::function<void()> review_soon;
  std::map<MemberId, Member> members;
  std::vector<KeeperPtr> keepers;
  /// The longest that a log may grow.
  std::size_t most_pages = 0;
};

/// Runs the pieces of work side by side. True if all gave true.
Async<bool> together(std::vector<Async<bool>> pieces);

}  // namespace keyway::sharing
