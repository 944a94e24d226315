#pragma once

#include <cstddef>
#include <map>
#include <memory>
#include <string>
#include <string_view>

#include "proxy/journal/journal_table.hpp"
#include "proxy/journal/overflow_holds.hpp"

namespace keyway {

/// Turns the journal into records and back again, for its file and for an upgrade.
class JournalSaver {
 public:
  /// If the table's settings have a directory, it fills the table from the file there, and has the
  /// table keep that up to date. See JournalFile for errors.
  JournalSaver(JournalTable& table, OverflowHolds& holds);
  ~JournalSaver();

  /// All of it, in the format of the file, and the way back.
  std::string records() const;
  void take_records(std::string_view records);

  /// By address, the servers that have notes which a stop would lose, and how many. A hold counts
  /// as none.
  std::map<std::string, std::size_t> unsaved() const;

 private:
  using Kind = JournalRecord::Kind;

  // These need the mutex held.
  void restore(const JournalRecord& change);
  void snapshot(const RecordSink& sink) const;

  JournalTable& table_;
  OverflowHolds& holds_;
  /// Last, because its thread uses the rest until it is destroyed.
  std::unique_ptr<JournalFile> file_;
};

}  // namespace keyway
