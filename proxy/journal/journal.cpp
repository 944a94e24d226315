#include "proxy/journal/journal.hpp"

#include "proxy/journal/journal_file.hpp"

namespace keyway {

Journal::Journal(const config::Journal& settings) : table_{.settings = settings} {
  // The file may have had holds that the policy ends.
  configure(settings);
}

void Journal::configure(const config::Journal& settings) {
  const std::scoped_lock guard(table_.mutex);
  table_.settings.memory_bytes = settings.memory_bytes;
  table_.settings.on_overflow = settings.on_overflow;
  if (settings.on_overflow == config::OnOverflow::serve) {
    for (const auto& [id, server] : table_.servers) {
      holds_.end_hold(*server);
    }
  }
}

std::shared_ptr<ServerJournal> Journal::for_server(std::string_view address) {
  const std::scoped_lock guard(table_.mutex);
  return table_.find_or_add(address);
}

void Journal::set_left(ServerJournal& server, Time since) {
  const std::scoped_lock guard(table_.mutex);
  if (since == Time{} || server.left_since() == Time{}) {
    server.left_since_ = since;
  }
}

void Journal::forget(ServerJournal& server) {
  const std::scoped_lock guard(table_.mutex);
  if (server.held() || server.blocked() != 0) {
    // In the file, these two together undo all that came before.
    table_.record({JournalRecord::Kind::overflowed, server.address_, ""});
    table_.record({JournalRecord::Kind::emptied, server.address_, ""});
  }
  server.held_since_ = Time{};
  table_.write_off(server);
}

void Journal::maintain() {
  const std::scoped_lock guard(table_.mutex);
  std::erase_if(table_.servers, [](const auto& each) {
    const ServerJournal& server = *each.second;
    return each.second.use_count() == 1 && server.entries_.empty() && !server.held();
  });
  if (table_.file != nullptr) {
    table_.file->maintain(table_.entry_bytes);
  }
}

bool Journal::is_on_disk() const {
  const std::scoped_lock guard(table_.mutex);
  return table_.is_on_disk();
}

Journal::Stats Journal::stats() const {
  const std::scoped_lock guard(table_.mutex);
  return {table_.entry_bytes, holds_.overflows(), table_.file != nullptr && table_.file->behind()};
}

}  // namespace keyway
