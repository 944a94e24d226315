// The journal's list of stand-in copies, and their retirement.

#include "proxy/journal/journal.hpp"
#include "routing/core/backend.hpp"

namespace keyway {
namespace {

/// With this much to delete, a server is given no more stand-ins to retire until it has caught up.
constexpr std::size_t stand_in_backlog_bytes = std::size_t{64} << 10;

}  // namespace

void Journal::note_stand_in(ServerJournal& server, std::string_view key, ServerId owner, Time now) {
  const std::scoped_lock guard(mutex_);
  if (make_room_for_stand_in(server, key, owner)) {
    add_stand_in(server, key, owner);
  }
  keep_within_limit(now);
}

bool Journal::is_replaced(ServerId id) const {
  const auto found = servers_.find(id);
  return found != servers_.end() && found->second->replaced_;
}

/// Half of the memory is for stand-ins. Past that they are given up, which costs misses, rather
/// than left to overflow, which would cost the healthy servers that hold them. Those for a server
/// that has been replaced are no longer listed, but stay: they are about to be their holder's own.
bool Journal::make_room_for_stand_in(ServerJournal& server, std::string_view key, ServerId owner) {
  if (stand_in_bytes_ <= settings_.memory_bytes / 2 || server.stand_ins_.contains(key)) {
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
    erase_stand_in(server, victim);
  } else {
    const std::size_t before = server.entry_bytes_;
    retire(server, victim);
    server.given_up_bytes_ += server.entry_bytes_ - before;
  }
  return true;
}

void Journal::retire(ServerJournal& server, std::string_view key) {
  const std::scoped_lock guard(mutex_);
  const auto found = server.stand_ins_.find(key);
  if (found != server.stand_ins_.end()) {
    retire(server, found);
  }
}

bool Journal::retire_returned(ServerJournal& server, const Owners& owners) {
  constexpr int share = 1024;
  const std::scoped_lock guard(mutex_);
  auto next = server.stand_ins_.lower_bound(server.sweep_from_);
  const ServerId holder = server_id(server.address_);
  const bool paying = owners.presence(holder) == Presence::up;
  // Writes no longer tell it that its copies are old.
  const bool has_left = owners.presence(holder) == Presence::in_no_pool;
  for (int looked = 0; looked < share && next != server.stand_ins_.end(); ++looked) {
    if (paying && server.entry_bytes_ >= stand_in_backlog_bytes) {
      break;
    }
    const auto owner = servers_.find(next->second);
    const Presence state =
        next->second == ServerId::none ? Presence::down : owners.presence(next->second);
    if (const std::optional<ServerId> successor = state == Presence::in_no_pool
                                                      ? owners.successor(next->second, next->first)
                                                      : std::nullopt) {
      const std::string key = next->first;
      next = erase_stand_in(server, next);
      if (*successor != holder) {
        add_stand_in(server, key, *successor);
      }
      continue;
    }
    const bool returned = state == Presence::up && owner != servers_.end() &&
                          !owner->second->held() && !owner->second->entries_.contains(next->first);
    next = returned || has_left || state == Presence::in_no_pool ? retire(server, next)
                                                                 : std::next(next);
  }
  const bool at_end = next == server.stand_ins_.end();
  server.sweep_from_ = at_end ? "" : next->first;
  return at_end;
}

void Journal::add_stand_in(ServerJournal& server, std::string_view key, ServerId owner) {
  if (server.stand_ins_.try_emplace(std::string(key), owner).second) {
    ++server.stand_in_count_;
    stand_in_bytes_ += cost_of(key);
    record({Kind::stand_in, server.address_, key, static_cast<std::uint64_t>(owner)});
  }
}

Journal::StandIns::iterator Journal::erase_stand_in(ServerJournal& server,
                                                    StandIns::iterator stand_in) {
  record({Kind::stand_in_gone, server.address_, stand_in->first});
  --server.stand_in_count_;
  stand_in_bytes_ -= cost_of(stand_in->first);
  return server.stand_ins_.erase(stand_in);
}

Journal::StandIns::iterator Journal::retire(ServerJournal& server, StandIns::iterator stand_in) {
  owe(server, stand_in->first, Miss::acknowledged_elsewhere);
  return erase_stand_in(server, stand_in);
}

}  // namespace keyway
