#pragma once

#include <cstdint>

#include "proxy/journal/journal_table.hpp"
#include "proxy/journal/server_doubts.hpp"

namespace keyway {

/// Keeps the journal within its memory by dropping one server's notes, and holds such a server out
/// until it is empty.
class OverflowHolds {
 public:
  OverflowHolds(JournalTable& table, ServerDoubts& doubts) : table_(table), doubts_(doubts) {}

  config::OnOverflow policy() const;
  /// The server holds no item, so a hold on it can end.
  void emptied(ServerJournal& server);
  /// Holds the server, unless it is held already.
  void hold_alone(ServerJournal& server, Time since);
  /// The same, for a hold that the shared record has.
  void hold_with_others(ServerJournal& server, Time since);
  /// For a server that is no longer shared. The notes that only its logs had are lost.
  void keep_to_itself(ServerJournal& server, Time now);

 private:
  friend class Journal;
  friend class JournalSaver;
  friend class OwedDeletes;

  // These need the mutex held.
  void keep_within_limit(Time now);
  void overflow(ServerJournal& server, Time now);
  void hold(ServerJournal& server, Time since);
  void end_hold(ServerJournal& server);
  std::uint64_t overflows() const { return overflows_; }

  JournalTable& table_;
  ServerDoubts& doubts_;
  std::uint64_t overflows_ = 0;
};

}  // namespace keyway
