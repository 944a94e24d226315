#pragma once

#include <cstdint>

#include "proxy/journal/journal_table.hpp"
#include "proxy/journal/note_outbox.hpp"

namespace keyway {

/// Which servers have their missed writes shared with other processes, and which of those may have
/// missed a write of another process. Requests for such a server wait until it is vouched for.
class ServerDoubts {
 public:
  ServerDoubts(JournalTable& table, NoteOutbox& outbox) : table_(table), outbox_(outbox) {}

  /// From now on the server's missed writes are shared. It is in doubt at first. False if
  /// they are already.
  bool enrol(ServerJournal& server, MemberId member);
  void withdraw(ServerJournal& server);
  /// Has the shared journal vet the server, if it is enrolled.
  void doubt(ServerJournal& server);
  /// Ends the doubts that ServerJournal::doubts had counted when it gave that number.
  static void vouch(ServerJournal& server, std::uint32_t doubts);

 private:
  friend class OverflowHolds;

  /// It needs the mutex held.
  void raise_doubt(ServerJournal& server);

  JournalTable& table_;
  NoteOutbox& outbox_;
};

}  // namespace keyway
