#include "proxy/journal/journal_table.hpp"

#include <algorithm>

#include "proxy/journal/journal_file.hpp"
#include "routing/core/backend.hpp"

namespace keyway {

const std::shared_ptr<ServerJournal>& JournalTable::find_or_add(std::string_view address) {
  std::shared_ptr<ServerJournal>& server = servers[server_id(address)];
  if (!server) {
    server = std::make_shared<ServerJournal>(std::string(address));
  }
  return server;
}

ServerJournal::Entries::iterator JournalTable::entry_for(ServerJournal& server,
                                                         std::string_view key) {
  const auto [entry, added] = server.entries_.try_emplace(std::string(key));
  if (added) {
    ++server.blocked_;
    server.entry_bytes_ += cost_of(key);
    entry_bytes += cost_of(key);
  }
  return entry;
}

ServerJournal::Entries::iterator JournalTable::erase_if_clear(
    ServerJournal& server, ServerJournal::Entries::iterator entry) {
  if (entry->second.fences != 0 || entry->second.owed || entry->second.deleting) {
    return std::next(entry);
  }
  server.entry_bytes_ -= cost_of(entry->first);
  entry_bytes -= cost_of(entry->first);
  if (--server.blocked_ == 0) {
    server.acknowledged_ = false;
  }
  return server.entries_.erase(entry);
}

void JournalTable::owe(ServerJournal& server, std::string_view key, MissedWrite miss) {
  if (server.held()) {
    return;
  }
  const bool acknowledged = miss != MissedWrite::failed;
  ServerJournal::Entry& entry = entry_for(server, key)->second;
  const bool was_owed = entry.owed;
  entry.owed = true;
  entry.everywhere = entry.everywhere || miss == MissedWrite::everywhere;
  if (!was_owed || (acknowledged && !server.acknowledged_)) {
    record({acknowledged ? JournalRecord::Kind::owed_acknowledged : JournalRecord::Kind::owed,
            server.address_, key});
  }
  server.acknowledged_ = server.acknowledged_ || acknowledged;
}

void JournalTable::write_off(ServerJournal& server) {
  for (auto entry = server.entries_.begin(); entry != server.entries_.end();) {
    entry->second.owed = false;
    entry->second.round = 0;
    entry = erase_if_clear(server, entry);
  }
}

void JournalTable::record(const JournalRecord& change) const {
  if (file != nullptr) {
    file->append(change);
  }
}

bool JournalTable::is_on_disk() const {
  return file != nullptr && !file->behind();
}

}  // namespace keyway
