#include "proxy/journal/overflow_holds.hpp"

#include <algorithm>

#include "common/log.hpp"

namespace keyway {

config::OnOverflow OverflowHolds::policy() const {
  const std::scoped_lock guard(table_.mutex);
  return table_.settings.on_overflow;
}

void OverflowHolds::emptied(ServerJournal& server) {
  const std::scoped_lock guard(table_.mutex);
  end_hold(server);
}

void OverflowHolds::hold_alone(ServerJournal& server, Time since) {
  const std::scoped_lock guard(table_.mutex);
  if (!server.held()) {
    hold(server, since);
    server.has_dropped_notes_ = server.has_dropped_notes() || server.blocked() != 0;
    table_.write_off(server);
  }
}

void OverflowHolds::hold_with_others(ServerJournal& server, Time since) {
  server.hold_is_shared_ = true;
  server.has_lost_notes_ = false;
  hold_alone(server, since);
}

void OverflowHolds::keep_to_itself(ServerJournal& server, Time now) {
  if (server.has_lost_notes_.exchange(false) && policy() != config::OnOverflow::serve) {
    hold_alone(server, now);
  }
  server.has_dropped_notes_ = false;
}

void OverflowHolds::keep_within_limit(Time now) {
  if (table_.entry_bytes <= table_.settings.memory_bytes) {
    return;
  }
  // Servers that no pool uses any more go first. Writes that failed outright are the cheaper to
  // lose track of, so they weigh more.
  const auto weight = [](const auto& each) {
    const ServerJournal& server = *each.second;
    const std::size_t bytes = server.held() ? 0 : server.entry_bytes_;
    return std::pair(bytes != 0 && (each.second.use_count() == 1 || server.left_since() != Time{}),
                     bytes * (server.acknowledged_ ? 1 : 8));
  };
  const auto heaviest = std::ranges::max_element(table_.servers, {}, weight);
  if (weight(*heaviest).second != 0) {
    overflow(*heaviest->second, now);
  }
}

void OverflowHolds::overflow(ServerJournal& server, Time now) {
  const bool has_left = server.left_since() != Time{};
  server.has_dropped_notes_ = server.shared();
  if (server.shared() && server.acknowledged_ && !server.has_unshared()) {
    // The logs have them. This process stays away from the server until those are replayed.
    doubts_.raise_doubt(server);
    table_.write_off(server);
    return;
  }
  const bool holds =
      server.acknowledged_ && table_.settings.on_overflow != config::OnOverflow::serve;
  if (holds) {
    // One that has left has taken no writes since, so any later restart empties it.
    hold(server, has_left ? server.left_since() : now);
    doubts_.raise_doubt(server);
  }
  overflows_ += has_left ? 0 : 1;
  const std::string lead = "the journal overflowed for server " + server.address_;
  if (has_left) {
    log::info("no longer noting the writes that server " + server.address_ +
              " misses, for it has left its pool" +
              (holds ? ": it must be empty if it returns" : ""));
  } else if (!holds) {
    log::warning(lead + ": it will serve again without all of its missed deletes");
  } else {
    log::error(lead + (table_.settings.on_overflow == config::OnOverflow::flush
                           ? ": it will be flushed before it serves again"
                           : ": it is held out until it is flushed or restarted"));
  }
  table_.write_off(server);
}

void OverflowHolds::hold(ServerJournal& server, Time since) {
  ++server.holds_begun_;
  server.held_since_ = since;
  table_.record({JournalRecord::Kind::overflowed, server.address_, "",
                 static_cast<std::uint64_t>(unix_seconds(wall_time(since)))});
}

void OverflowHolds::end_hold(ServerJournal& server) {
  if (server.held()) {
    doubts_.raise_doubt(server);
    server.hold_is_shared_ = false;
    server.held_since_ = Time{};
    table_.record({JournalRecord::Kind::emptied, server.address_, ""});
    log::info("server " + server.address_ + " is no longer held out");
  }
}

}  // namespace keyway
