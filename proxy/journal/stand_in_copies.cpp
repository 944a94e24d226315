#include "proxy/journal/stand_in_copies.hpp"

#include "routing/core/backend.hpp"

namespace keyway {
namespace {

/// With this much to delete, a server is given no more stand-ins to retire until it has caught up.
constexpr std::size_t stand_in_backlog_bytes = std::size_t{64} << 10;

}  // namespace

void StandInCopies::note(ServerJournal& server, std::string_view key, ServerId owner, Time now) {
  const std::scoped_lock guard(table_.mutex);
  if (make_room(server, key, owner)) {
    table_.add_stand_in(server, key, owner);
  }
  holds_.keep_within_limit(now);
}

bool StandInCopies::is_replaced(ServerId id) const {
  const auto found = table_.servers.find(id);
  return found != table_.servers.end() && found->second->replaced_;
}

/// Half of the memory is for stand-ins. Past that they are given up, which costs misses, rather
/// than left to overflow, which would cost the healthy servers that hold them. Those for a server
/// that has been replaced are no longer listed, but stay: they are about to be their holder's own.
bool StandInCopies::make_room(ServerJournal& server, std::string_view key, ServerId owner) {
  if (table_.stand_in_bytes <= table_.settings.memory_bytes / 2 ||
      server.stand_ins_.contains(key)) {
    return true;
  }
  if (is_replaced(owner)) {
    return false;
  }
  auto victim = server.stand_ins_.upper_bound(key);
  victim = victim == server.stand_ins_.end() ? server.stand_ins_.begin() : victim;
  if (victim == server.stand_ins_.end()) {
    return true;
  }
  if (is_replaced(victim->second)) {
    table_.erase_stand_in(server, victim);
  } else {
    const std::size_t before = server.entry_bytes_;
    retire(server, victim);
    server.given_up_bytes_ += server.entry_bytes_ - before;
  }
  return true;
}

void StandInCopies::retire(ServerJournal& server, std::string_view key) {
  const std::scoped_lock guard(table_.mutex);
  const auto found = server.stand_ins_.find(key);
  if (found != server.stand_ins_.end()) {
    retire(server, found);
  }
}

bool StandInCopies::retire_returned(ServerJournal& server, const Owners& owners) {
  constexpr int share = 1024;
  const std::scoped_lock guard(table_.mutex);
  auto next = server.stand_ins_.lower_bound(server.sweep_from_);
  const ServerId holder = server_id(server.address_);
  const bool takes_deletes = owners.presence(holder) == Presence::up;
  // Writes no longer tell it that its copies are old.
  const bool has_left = owners.presence(holder) == Presence::in_no_pool;
  for (int looked = 0; looked < share && next != server.stand_ins_.end(); ++looked) {
    if (takes_deletes && server.entry_bytes_ >= stand_in_backlog_bytes) {
      break;
    }
    const auto owner = table_.servers.find(next->second);
    const Presence state =
        next->second == ServerId::none ? Presence::down : owners.presence(next->second);
    if (const std::optional<ServerId> successor = state == Presence::in_no_pool
                                                      ? owners.successor(next->second, next->first)
                                                      : std::nullopt) {
      const std::string key = next->first;
      next = table_.erase_stand_in(server, next);
      if (*successor != holder) {
        table_.add_stand_in(server, key, *successor);
      }
      continue;
    }
    const bool returned = state == Presence::up && owner != table_.servers.end() &&
                          !owner->second->held() && !owner->second->entries_.contains(next->first);
    next = returned || has_left || state == Presence::in_no_pool ? retire(server, next)
                                                                 : std::next(next);
  }
  const bool at_end = next == server.stand_ins_.end();
  server.sweep_from_ = at_end ? "" : next->first;
  return at_end;
}

void StandInCopies::retire_unsaved() {
  const std::scoped_lock guard(table_.mutex);
  if (table_.is_on_disk()) {
    return;
  }
  for (const auto& [id, server] : table_.servers) {
    for (auto copy = server->stand_ins_.begin(); copy != server->stand_ins_.end();) {
      const auto owner = table_.servers.find(copy->second);
      const bool shared =
          server->shared() && owner != table_.servers.end() && owner->second->shared();
      copy = shared ? std::next(copy) : retire(*server, copy);
    }
  }
}

ServerJournal::StandIns::iterator StandInCopies::retire(
    ServerJournal& server, ServerJournal::StandIns::iterator stand_in) {
  // No log has this delete, so another process's replay cannot make up for its loss.
  OverflowHolds::hold_alone(server);
  server.owes_alone_ = true;
  table_.owe(server, stand_in->first, MissedWrite::acknowledged_elsewhere);
  return table_.erase_stand_in(server, stand_in);
}

}  // namespace keyway
