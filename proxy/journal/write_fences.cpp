#include "proxy/journal/write_fences.hpp"

#include <algorithm>

namespace keyway {

void WriteFences::fence(ServerJournal& server, std::string_view key) {
  const std::scoped_lock guard(table_.mutex);
  ServerJournal::Entry& entry = table_.entry_for(server, key)->second;
  ++entry.fences;
  entry.was_fenced = true;
}

void WriteFences::unfence(ServerJournal& server, std::string_view key) {
  const std::scoped_lock guard(table_.mutex);
  const auto entry = server.entries_.find(key);
  --entry->second.fences;
  table_.erase_if_clear(server, entry);
}

bool WriteFences::has_fences(const ServerJournal& server) const {
  const std::scoped_lock guard(table_.mutex);
  return server.deletes_paused() || std::ranges::any_of(server.entries_, [](const auto& entry) {
           return entry.second.fences != 0;
         });
}

}  // namespace keyway
