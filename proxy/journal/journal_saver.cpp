#include "proxy/journal/journal_saver.hpp"

#include <algorithm>
#include <stdexcept>

#include "proxy/journal/journal_file.hpp"

namespace keyway {

JournalSaver::JournalSaver(JournalTable& table, OverflowHolds& holds)
    : table_(table), holds_(holds) {
  if (!table.settings.dir.empty()) {
    file_ = std::make_unique<JournalFile>(
        table.settings.dir, table.mutex, [this](const JournalRecord& change) { restore(change); },
        [this](const RecordSink& sink) { snapshot(sink); });
    table.file = file_.get();
  }
}

JournalSaver::~JournalSaver() = default;

std::string JournalSaver::records() const {
  const std::scoped_lock guard(table_.mutex);
  std::string bytes(journal_header);
  snapshot([&](const JournalRecord& change) { append_record(bytes, change); });
  return bytes;
}

void JournalSaver::take_records(std::string_view records) {
  const std::scoped_lock guard(table_.mutex);
  const JournalContents contents = read_records(records, [this](const JournalRecord& change) {
    if (change.kind == Kind::overflowed &&
        table_.settings.on_overflow == config::OnOverflow::serve) {
      return;
    }
    restore(change);
    if (change.kind == Kind::overflowed) {
      // These were made a moment ago, so their time can be believed.
      const Time since{std::chrono::seconds{change.detail + 1} - clock_step()};
      holds_.hold(*table_.find_or_add(change.server), std::min(since, read_clock()));
    }
  });
  if (!contents.error.empty()) {
    throw std::runtime_error("cannot take over the journal: " + contents.error);
  }
}

std::map<std::string, std::size_t> JournalSaver::unsaved() const {
  const std::scoped_lock guard(table_.mutex);
  std::map<std::string, std::size_t> counts;
  if (table_.is_on_disk()) {
    return counts;
  }
  for (const auto& [id, server] : table_.servers) {
    const std::size_t count = std::ranges::count_if(server->entries_, [](const auto& each) {
      return (each.second.owed || each.second.deleting) && each.second.round == 0;
    });
    if (count != 0 || (server->held() && !server->hold_is_shared())) {
      counts[server->address_] = count;
    }
  }
  return counts;
}

void JournalSaver::restore(const JournalRecord& change) {
  ServerJournal& server = *table_.find_or_add(change.server);
  switch (change.kind) {
    case Kind::owed:
      table_.owe(server, change.key, MissedWrite::failed);
      break;
    case Kind::owed_acknowledged:
    case Kind::stand_in:
      table_.owe(server, change.key, MissedWrite::acknowledged_elsewhere);
      // Its log may have been lost since.
      if (const auto entry = server.entries_.find(change.key); entry != server.entries_.end()) {
        entry->second.unshared = server.has_unshared_ = true;
      }
      break;
    case Kind::no_longer_owed: {
      const auto entry = table_.entry_for(server, change.key);
      entry->second.owed = false;
      table_.erase_if_clear(server, entry);
      break;
    }
    case Kind::stand_in_gone:
      break;
    case Kind::overflowed:
      // The clock may have been set since. Too early a time would pass for a server's restart.
      server.held_since_ = read_clock();
      table_.write_off(server);
      break;
    case Kind::emptied:
      server.held_since_ = Time{};
      break;
  }
  server.deletes_paused_ = server.held() || server.blocked() != 0;
}

void JournalSaver::snapshot(const RecordSink& sink) const {
  for (const auto& [id, server] : table_.servers) {
    const std::string& address = server->address_;
    if (server->held()) {
      const auto since = static_cast<std::uint64_t>(unix_seconds(wall_time(server->held_since())));
      sink({Kind::overflowed, address, "", since});
    }
    for (const auto& [key, entry] : server->entries_) {
      if (entry.owed || entry.deleting) {
        sink({server->acknowledged_ ? Kind::owed_acknowledged : Kind::owed, address, key});
      }
    }
  }
}

}  // namespace keyway
