#pragma once

#include <functional>
#include <map>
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

  /// A key that other processes must know to be old on a server.
  struct Note {
    /// A write of it may yet run there.
    bool in_doubt = false;
    /// See MissedWrite.
    bool everywhere = false;
    std::string key;

    bool operator==(const Note&) const = default;
  };
  using Notes = std::map<MemberId, std::vector<Note>>;
  struct Batch {
    Round round = 0;
    Notes notes;
  };

  explicit NoteOutbox(JournalTable& table) : table_(table) {}

  /// `wake` is called, under the mutex and on any thread, when there are new notes or doubts.
  void on_news(std::function<void()> wake);
  NoteBarrier& barrier() { return barrier_; }
  /// Has that called.
  void notify() const;

  /// The notes since the last call. Each has a write waiting at the barrier, which bounds them.
  Batch take();
  /// Some process has deleted the keys of the rounds up to this.
  void replayed(ServerJournal& server, Round round);
  /// No log has any of the server's notes, unless one is being shared now.
  void all_replayed(ServerJournal& server);
  /// Those that are in some round.
  std::vector<Note> shared_notes(const ServerJournal& server) const;
  /// Those rounds may not reach other processes, so this one is to delete their keys itself.
  void recall(ServerJournal& server, Round first, Round last);
  /// Puts what has been recalled, and is still owed, in the outbox.
  void share_again(ServerJournal& server);

 private:
  friend class OwedDeletes;
  friend class ServerDoubts;

  // These need the mutex held.
  void share(ServerJournal& server, std::string_view key, bool everywhere);
  void wake() const;
  void take_back_all(ServerJournal& server) const { take_back(server, 1, filling_); }
  static void take_back(ServerJournal& server, Round first, Round last);

  JournalTable& table_;
  std::function<void()> wake_;
  Notes notes_;
  /// The round that those will be.
  Round filling_ = 1;
  NoteBarrier barrier_;
};

}  // namespace keyway
