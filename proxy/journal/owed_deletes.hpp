#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "proxy/journal/journal_table.hpp"
#include "proxy/journal/note_outbox.hpp"
#include "proxy/journal/overflow_holds.hpp"

namespace keyway {

/// The keys to delete on each server, because it has missed their writes. Backends ask what to
/// delete, and tell the outcome.
class OwedDeletes {
 public:
  enum class Admission : std::uint8_t {
    clear,
    wait,
    /// Wait, but first send the key's delete and report it to `finish_delete`.
    delete_first,
  };

  OwedDeletes(JournalTable& table, NoteOutbox& outbox, OverflowHolds& holds)
      : table_(table), outbox_(outbox), holds_(holds) {}

  void note(ServerJournal& server, std::string_view key, MissedWrite miss, Time now);
  /// Gives `successor` all that `server` owes, now and later. A hold passes to each of `all`.
  /// Without a successor, the server keeps its notes again.
  void hand_over(ServerJournal& server, ServerJournal::Successor successor,
                 std::span<const std::shared_ptr<ServerJournal>> all);

  Admission admit(ServerJournal& server, std::string_view key);
  /// Up to `count` keys whose deletes the caller is to send, and to report to `finish_delete`.
  std::vector<std::string> claim(ServerJournal& server, std::size_t count,
                                 const std::function<bool(std::string_view)>& can_send = {});
  /// One that has failed is owed again.
  void finish_delete(ServerJournal& server, std::string_view key, bool deleted);

 private:
  JournalTable& table_;
  NoteOutbox& outbox_;
  OverflowHolds& holds_;
};

}  // namespace keyway
