#include "proxy/journal/owed_deletes.hpp"

namespace keyway {

void OwedDeletes::note(ServerJournal& server, std::string_view key, MissedWrite miss, Time now) {
  const std::scoped_lock guard(table_.mutex);
  ServerJournal& target = server.successor_ ? server.successor_(key) : server;
  table_.owe(target, key, miss);
  if (miss != MissedWrite::failed && target.shared()) {
    outbox_.share(target, key, miss == MissedWrite::everywhere);
  }
  holds_.keep_within_limit(now);
}

void OwedDeletes::hand_over(ServerJournal& server, ServerJournal::Successor successor,
                            std::span<const std::shared_ptr<ServerJournal>> all) {
  const std::scoped_lock guard(table_.mutex);
  server.successor_ = std::move(successor);
  if (!server.successor_) {
    return;
  }
  if (server.held()) {
    for (const std::shared_ptr<ServerJournal>& each : all) {
      holds_.hold(*each, server.held_since());
    }
    holds_.end_hold(server);
  }
  for (const auto& [key, entry] : server.entries_) {
    ServerJournal& target = server.successor_(key);
    table_.owe(target, key, MissedWrite::acknowledged_elsewhere);
    if (target.shared()) {
      outbox_.share(target, key, entry.everywhere);
    }
    table_.record({JournalRecord::Kind::no_longer_owed, server.address_, key});
  }
  table_.write_off(server);
}

OwedDeletes::Admission OwedDeletes::admit(ServerJournal& server, std::string_view key) {
  const std::scoped_lock guard(table_.mutex);
  // An overflow on another thread may just have cleared the entries.
  if (server.held()) {
    return Admission::wait;
  }
  const auto found = server.entries_.find(key);
  if (found == server.entries_.end()) {
    return Admission::clear;
  }
  ServerJournal::Entry& entry = found->second;
  if (entry.fences != 0 || entry.deleting || entry.round != 0 || server.deletes_paused()) {
    return Admission::wait;
  }
  entry = {.deleting = true};
  return Admission::delete_first;
}

std::vector<std::string> OwedDeletes::claim(ServerJournal& server, std::size_t count,
                                            const std::function<bool(std::string_view)>& can_send) {
  const std::scoped_lock guard(table_.mutex);
  std::vector<std::string> keys;
  for (auto& [key, entry] : server.entries_) {
    if (keys.size() == count || server.deletes_paused()) {
      break;
    }
    if (entry.fences == 0 && !entry.deleting && entry.round == 0 && (!can_send || can_send(key))) {
      entry = {.deleting = true};
      keys.push_back(key);
    }
  }
  return keys;
}

void OwedDeletes::finish_delete(ServerJournal& server, std::string_view key, bool deleted) {
  const std::scoped_lock guard(table_.mutex);
  const auto found = server.entries_.find(key);
  ServerJournal::Entry& entry = found->second;
  entry.deleting = false;
  entry.owed = entry.owed || (!deleted && !server.held());
  if (!entry.owed) {
    table_.record({JournalRecord::Kind::no_longer_owed, server.address_, key});
  }
  table_.erase_if_clear(server, found);
}

}  // namespace keyway
