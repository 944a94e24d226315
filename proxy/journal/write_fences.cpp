#include "proxy/journal/write_fences.hpp"

#include <algorithm>

#include "common/protocol/key.hpp"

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
  if (--entry->second.fences == 0 && server.has_late_stores()) {
    server.late_stores_.erase(hash_bytes(key));
    server.has_late_stores_ = !server.late_stores_.empty();
  }
  table_.erase_if_clear(server, entry);
}

void WriteFences::note_late_store(ServerJournal& server, std::string_view key) {
  const std::scoped_lock guard(table_.mutex);
  server.late_stores_.insert(hash_bytes(key));
  server.has_late_stores_ = true;
}

std::vector<std::uint64_t> WriteFences::late_stores(const ServerJournal& server,
                                                    std::size_t count) const {
  const std::scoped_lock guard(table_.mutex);
  std::vector<std::uint64_t> hashes(std::min(count, server.late_stores_.size()));
  std::copy_n(server.late_stores_.begin(), hashes.size(), hashes.begin());
  return hashes;
}

bool WriteFences::has_fences(const ServerJournal& server) const {
  const std::scoped_lock guard(table_.mutex);
  return server.deletes_paused() || std::ranges::any_of(server.entries_, [](const auto& entry) {
           return entry.second.fences != 0;
         });
}

}  // namespace keyway
