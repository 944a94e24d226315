#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <random>
#include <vector>

#include "proxy/sharing/link.hpp"
#include "routing/core/background.hpp"

namespace keyway::sharing {

using Round = NoteBarrier::Round;

/// A server whose missed writes are shared.
struct Member {
  ServerJournal& journal() const { return *state->journal; }
  /// As this process sees it.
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
  OverflowHolds& holds() const { return context.fleet.journal().holds(); }
  ServerDoubts& doubts() const { return context.fleet.journal().doubts(); }
  NoteOutbox& outbox() const { return context.fleet.journal().outbox(); }
  std::uint64_t new_id() { return random() | 1U; }

  /// It lasts for as long as somebody has a share, or it has work.
  std::shared_ptr<Link> new_link(const ServerSettings& settings);
  /// Whether the server answers now, and as promptly as is its habit. No client's request may be
  /// going there, so a failure counts against its health.
  Async<bool> is_prompt(Member member) const;

  BackendContext context;
  Background& background;
  std::uint64_t process;
  std::mt19937_64 random;
  /// Has the server probed, if a probe is due.
  std::function<void(const Member&)> wake_backend;
  /// Has each server looked at again.
  std::function<void()> review_soon;
  std::map<MemberId, Member> members;
  std::vector<std::shared_ptr<Link>> links;
  /// The longest that a log may grow.
  std::size_t most_log_bytes = 0;
};

/// Runs the pieces of work side by side. True if all gave true.
Async<bool> together(std::vector<Async<bool>> pieces);

}  // namespace keyway::sharing
