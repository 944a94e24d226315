#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <mutex>
#include <string_view>

#include "proxy/journal/journal_record.hpp"
#include "proxy/journal/server_journal.hpp"
#include "routing/config/config.hpp"

namespace keyway {

class JournalFile;

/// What the parts of a Journal have in common, and nobody else can reach. Its methods are the
/// changes that keep the counts of memory in step. They and the members need the mutex held.
struct JournalTable {
  /// The memory of a map node and of its key, with the allocator's overhead.
  static std::size_t cost_of(std::string_view key) { return 104 + key.size(); }

  const std::shared_ptr<ServerJournal>& find_or_add(std::string_view address);

  ServerJournal::Entries::iterator entry_for(ServerJournal& server, std::string_view key);
  /// Returns the next entry.
  ServerJournal::Entries::iterator erase_if_clear(ServerJournal& server,
                                                  ServerJournal::Entries::iterator entry);
  /// Does nothing while the server is held.
  void owe(ServerJournal& server, std::string_view key, MissedWrite miss);
  /// Drops all that the server is owed, without a record. Its fences stay.
  void write_off(ServerJournal& server);

  void record(const JournalRecord& change) const;
  /// Whether a file has all of it.
  bool is_on_disk() const;

  mutable std::mutex mutex;
  config::Journal settings;
  std::map<ServerId, std::shared_ptr<ServerJournal>> servers;
  std::size_t entry_bytes = 0;
  /// The JournalSaver's. Null without a directory, and while the file is being read.
  JournalFile* file = nullptr;
};

}  // namespace keyway
