// The journal's state as records and back again, for its file and for an upgrade.

#include <algorithm>
#include <stdexcept>

#include "proxy/journal/journal.hpp"
#include "proxy/journal/journal_file.hpp"

namespace keyway {

std::string Journal::records() const {
  const std::scoped_lock guard(mutex_);
  std::string bytes(journal_header);
  snapshot([&](const JournalRecord& change) { append_record(bytes, change); });
  return bytes;
}

void Journal::take_records(std::string_view records) {
  const std::scoped_lock guard(mutex_);
  const JournalContents contents = read_records(records, [this](const JournalRecord& change) {
    if (change.kind == Kind::overflowed && settings_.on_overflow == config::OnOverflow::serve) {
      return;
    }
    restore(change);
    if (change.kind == Kind::overflowed) {
      // These were made a moment ago, so their time can be believed.
      const Time since{std::chrono::seconds{change.detail + 1} - clock_step()};
      hold(*find_or_add(change.server), std::min(since, read_clock()));
    }
  });
  if (!contents.error.empty()) {
    throw std::runtime_error("cannot take over the journal: " + contents.error);
  }
}

void Journal::record(const JournalRecord& change) {
  if (file_) {
    file_->append(change);
  }
}

void Journal::restore(const JournalRecord& change) {
  ServerJournal& server = *find_or_add(change.server);
  switch (change.kind) {
    case Kind::owed:
    case Kind::owed_acknowledged:
      owe(server, change.key,
          change.kind == Kind::owed ? Miss::failed : Miss::acknowledged_elsewhere);
      break;
    case Kind::paid: {
      const auto entry = entry_for(server, change.key);
      entry->second.owed = false;
      erase_if_clear(server, entry);
      break;
    }
    case Kind::stand_in:
      add_stand_in(server, change.key, ServerId{change.detail});
      break;
    case Kind::stand_in_gone:
      if (const auto found = server.stand_ins_.find(change.key); found != server.stand_ins_.end()) {
        erase_stand_in(server, found);
      }
      break;
    case Kind::overflowed:
      // The clock may have been set since. Too early a time would pass for a server's restart.
      server.held_since_ = read_clock();
      write_off(server);
      break;
    case Kind::emptied:
      server.held_since_ = Time{};
      break;
  }
  server.inherited_ = server.held() || server.blocked() != 0;
}

void Journal::snapshot(const RecordSink& sink) const {
  for (const auto& [id, server] : servers_) {
    const std::string& address = server->address_;
    if (server->held()) {
      const auto since = static_cast<std::uint64_t>(unix_seconds(wall_time(server->held_since())));
      sink({Kind::overflowed, address, "", since});
    }
    for (const auto& [key, entry] : server->entries_) {
      if (entry.owed || entry.paying) {
        sink({server->acknowledged_ ? Kind::owed_acknowledged : Kind::owed, address, key});
      }
    }
    for (const auto& [key, owner] : server->stand_ins_) {
      sink({Kind::stand_in, address, key, static_cast<std::uint64_t>(owner)});
    }
  }
}

}  // namespace keyway
