#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "proxy/journal/journal_table.hpp"
#include "routing/core/note_barrier.hpp"

namespace keyway {

/// The notes that are to reach other processes, in numbered rounds. While a note's round is out,
/// its delete is left to whichever process replays that round.
class NoteOutbox {
 public:
  using Round = NoteBarrier::Round;

  /// A key that other processes must know to be old on a server, or with a `holder`, to have a
  /// stand-in copy there.
  struct Note {
    MemberId server;
    MemberId holder = MemberId::none;
    /// A write of it may yet run on the server.
    bool in_doubt = false;
    std::string key;
  };
  struct Batch {
    Round round = 0;
    std::vector<Note> notes;
  };

  explicit NoteOutbox(JournalTable& table) : table_(table) {}

  /// `wake` is called, under the mutex and on any thread, when there are new notes or doubts.
  void on_news(std::function<void()> wake);
  NoteBarrier& barrier() { return barrier_; }

  void share_stand_in(ServerJournal& server, std::string_view key, ServerId owner);
  /// The notes since the last call. Each has a write waiting at the barrier, which bounds them.
  Batch take();
  /// Some process has deleted the keys of the rounds up to this.
  void replayed(ServerJournal& server, Round round);
  /// Those rounds may not reach other processes, so this one is to delete their keys itself.
  void recall(ServerJournal& server, Round first, Round last);
  /// Puts what has been recalled, and is still owed, in the outbox.
  void share_again(ServerJournal& server);

 private:
  friend class OwedDeletes;
  friend class ServerDoubts;

  // These need the mutex held.
  void share(ServerJournal& server, std::string_view key);
  void post(Note note);
  void wake() const;
  void take_back_all(ServerJournal& server) const { take_back(server, 1, filling_); }
  static void take_back(ServerJournal& server, Round first, Round last);

  JournalTable& table_;
  std::function<void()> wake_;
  std::vector<Note> notes_;
  /// The round that those will be.
  Round filling_ = 1;
  NoteBarrier barrier_;
};

}  // namespace keyway
