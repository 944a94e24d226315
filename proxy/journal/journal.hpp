#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

#include "proxy/journal/journal_saver.hpp"
#include "proxy/journal/journal_table.hpp"
#include "proxy/journal/note_outbox.hpp"
#include "proxy/journal/overflow_holds.hpp"
#include "proxy/journal/owed_deletes.hpp"
#include "proxy/journal/server_doubts.hpp"
#include "proxy/journal/write_fences.hpp"

namespace keyway {

/// Which keys each server must not serve, for all workers. It keeps the list of servers, and owns
/// the parts that do the rest. None of them does network I/O. One mutex guards them all, which no
/// request takes while its server's journal is empty.
class Journal {
 public:
  struct Stats {
    std::size_t bytes = 0;
    std::uint64_t overflows = 0;
    bool file_behind = false;
  };

  /// With a directory, it reads the file there and keeps it up to date. See JournalFile for errors.
  explicit Journal(const config::Journal& settings);

  OwedDeletes& deletes() { return deletes_; }
  WriteFences& fences() { return fences_; }
  OverflowHolds& holds() { return holds_; }
  ServerDoubts& doubts() { return doubts_; }
  NoteOutbox& outbox() { return outbox_; }
  JournalSaver& saver() { return saver_; }

  /// Takes a new limit and policy. The directory stays.
  void configure(const config::Journal& settings);

  std::shared_ptr<ServerJournal> for_server(std::string_view address);
  /// The server is in no pool's list. A zero time says that it is in one again.
  void set_left(ServerJournal& server, Time since);
  /// Drops the notes and the hold of a server that is gone for good.
  void forget(ServerJournal& server);

  /// Has the file synced and kept small and whole, without waiting for the disk, and forgets unused
  /// servers. Call it once a second.
  void maintain();
  Stats stats() const;
  bool is_on_disk() const;

 private:
  // Each uses only those before it.
  JournalTable table_;
  NoteOutbox outbox_{table_};
  ServerDoubts doubts_{table_, outbox_};
  OverflowHolds holds_{table_, doubts_};
  WriteFences fences_{table_};
  OwedDeletes deletes_{table_, outbox_, holds_};
  JournalSaver saver_{table_, holds_};
};

}  // namespace keyway
