#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string_view>

#include "proxy/journal/journal_table.hpp"
#include "proxy/journal/overflow_holds.hpp"

namespace keyway {

/// The keys that each server holds in place of another. To retire such a copy is to turn it into a
/// delete that is owed.
class StandInCopies {
 public:
  enum class Presence : std::uint8_t { up, down, in_no_pool };

  /// What the search for copies to retire must know of the servers.
  struct Owners {
    std::function<Presence(ServerId)> presence;
    /// For an owner that is in no pool, the server that has the key in its place, if that is in the
    /// holder's pool. It may be the holder, or the owner again while that is undecided.
    std::function<std::optional<ServerId>(ServerId owner, std::string_view key)> successor;
  };

  StandInCopies(JournalTable& table, OverflowHolds& holds) : table_(table), holds_(holds) {}

  /// Whether any server has one. It takes no lock.
  bool any() const { return table_.stand_in_bytes.load() != 0; }

  void note(ServerJournal& server, std::string_view key, ServerId owner, Time now);
  /// Retires the key's copy, if there is one.
  void retire(ServerJournal& server, std::string_view key);
  /// Retires, from a bounded share of the copies, those whose owner is serving the key again or is
  /// in no pool any more, unless they have become the server's own. True when it has reached their
  /// end.
  bool retire_returned(ServerJournal& server, const Owners& owners);
  /// Before a stop: retires the copies that no file and no other process knows of.
  void retire_unsaved();

 private:
  // These need the mutex held.
  ServerJournal::StandIns::iterator retire(ServerJournal& server,
                                           ServerJournal::StandIns::iterator stand_in);
  bool is_replaced(ServerId id) const;
  bool make_room(ServerJournal& server, std::string_view key, ServerId owner);

  JournalTable& table_;
  OverflowHolds& holds_;
};

}  // namespace keyway
