#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "proxy/journal/journal_record.hpp"
#include "proxy/journal/server_journal.hpp"
#include "routing/config/config.hpp"

namespace keyway {

class JournalFile;

/// Which keys each server must not serve, for all workers. It does no network I/O: backends ask it
/// what to delete and tell it the outcome. One mutex guards it, which no request takes while its
/// server's part of it is empty.
class Journal {
 public:
  /// How a server came to miss a write.
  enum class Miss : std::uint8_t { failed, acknowledged_elsewhere };

  enum class Admission : std::uint8_t {
    clear,
    wait,
    /// Wait, but first send the key's delete and report it to `paid`.
    pay,
  };

  enum class Presence : std::uint8_t { up, down, in_no_pool };

  /// What the search for stand-ins to retire must know of the servers.
  struct Owners {
    std::function<Presence(ServerId)> presence;
    /// For an owner that is in no pool, the server that has the key in its place, if that is in the
    /// holder's pool. It may be the holder, or the owner again while that is undecided.
    std::function<std::optional<ServerId>(ServerId owner, std::string_view key)> successor;
  };

  struct Stats {
    std::size_t bytes = 0;
    std::uint64_t overflows = 0;
    bool file_behind = false;
  };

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
  struct Outbox {
    Round round = 0;
    std::vector<Note> notes;
  };

  /// With a directory, it reads the file there and keeps it up to date. See JournalFile for errors.
  explicit Journal(const config::Journal& settings);
  ~Journal();

  /// Takes a new limit and policy. The directory stays.
  void configure(const config::Journal& settings);
  config::OnOverflow policy() const;

  std::shared_ptr<ServerJournal> for_server(std::string_view address);

  void note(ServerJournal& server, std::string_view key, Miss miss, Time now);

  /// Gives `heir` all that `server` owes, now and later. A hold passes to each of `all`. Without an
  /// heir, the server keeps its notes again.
  void hand_over(ServerJournal& server, ServerJournal::Heir heir,
                 std::span<const std::shared_ptr<ServerJournal>> all);

  /// Blocks the key, and its delete, while a write for it may still run. Each needs one `unfence`.
  void fence(ServerJournal& server, std::string_view key);
  void unfence(ServerJournal& server, std::string_view key);
  bool has_fences(const ServerJournal& server) const;
  /// Holds back every delete, in place of fences whose holder is going away.
  static void bequeath(ServerJournal& server) { server.inherited_ = true; }
  /// No write of an earlier process or backend can run on the server any more.
  static void settle_inheritance(ServerJournal& server) { server.inherited_ = false; }

  Admission admit(ServerJournal& server, std::string_view key);
  /// Up to `count` keys whose deletes the caller is to send, and to report to `paid`. There are
  /// more when stand-ins have been given up, so that their deletes keep pace with the writes.
  std::vector<std::string> claim(ServerJournal& server, std::size_t count,
                                 const std::function<bool(std::string_view)>& can_send = {});
  void paid(ServerJournal& server, std::string_view key, bool deleted);

  void note_stand_in(ServerJournal& server, std::string_view key, ServerId owner, Time now);
  /// Turns the key's stand-in copy, if there is one, into a delete that is owed.
  void retire(ServerJournal& server, std::string_view key);
  /// Retires, from a bounded share of the stand-ins, those whose owner is serving the key again
  /// or is in no pool any more, unless they have become the server's own. True when it has reached
  /// their end.
  bool retire_returned(ServerJournal& server, const Owners& owners);
  bool has_stand_ins() const { return stand_in_bytes_.load() != 0; }

  /// The server holds no item, so a hold on it can end.
  void emptied(ServerJournal& server);

  /// The server is in no pool's list. A zero time says that it is in one again.
  void set_left(ServerJournal& server, Time since, bool replaced);
  /// Drops the notes and the hold of a server that is gone for good.
  void forget(ServerJournal& server);

  /// Has the file synced and kept small and whole, without waiting for the disk, and forgets unused
  /// servers. Call it once a second.
  void maintain();
  Stats stats() const;

  /// All of it, in the format of the file, and the way back, for an upgrade.
  std::string records() const;
  void take_records(std::string_view records);

  // Sharing with other processes, in journal_sharing.cpp.

  /// `wake` is called, under the mutex and on any thread, when there are new notes or doubts.
  void on_news(std::function<void()> wake);
  NoteBarrier& barrier() { return barrier_; }
  /// From now on the server's missed writes are shared. It is in doubt at first.
  void enrol(ServerJournal& server, MemberId member);
  void withdraw(ServerJournal& server);
  /// Has the shared journal vet the server, if it is enrolled.
  void doubt(ServerJournal& server);
  static void vouch(ServerJournal& server, std::uint32_t doubts);
  static void set_behind(ServerJournal& server, bool behind) { server.behind_ = behind; }

  void share_stand_in(ServerJournal& server, std::string_view key, ServerId owner);
  /// The notes since the last call. Each has a write waiting at the barrier, which bounds them.
  Outbox take_outbox();
  /// Some process has deleted the keys of the rounds up to this.
  void replayed(ServerJournal& server, Round round);
  /// Those rounds may not reach other processes, so this one is to delete their keys itself.
  void recall(ServerJournal& server, Round first, Round last);
  /// Puts what has been recalled, and is still owed, in the outbox.
  void share_again(ServerJournal& server);
  void hold_with_others(ServerJournal& server, Time since);
  static void hold_alone(ServerJournal& server) { server.hold_is_shared_ = false; }

  /// Before a stop: retires the stand-in copies that would be forgotten.
  void give_up_private_stand_ins();
  /// By address, the servers that have notes which would be, and how many. A hold counts as none.
  std::map<std::string, std::size_t> unsaved() const;

 private:
  using Entries = ServerJournal::ByKey<ServerJournal::Entry>;
  using StandIns = ServerJournal::ByKey<ServerId>;
  using Kind = JournalRecord::Kind;

  /// The memory of a map node and of its key, with the allocator's overhead.
  static std::size_t cost_of(std::string_view key) { return 104 + key.size(); }

  // These need the mutex held.
  const std::shared_ptr<ServerJournal>& find_or_add(std::string_view address);
  Entries::iterator entry_for(ServerJournal& server, std::string_view key);
  Entries::iterator erase_if_clear(ServerJournal& server, Entries::iterator entry);
  void owe(ServerJournal& server, std::string_view key, Miss miss);
  void add_stand_in(ServerJournal& server, std::string_view key, ServerId owner);
  StandIns::iterator erase_stand_in(ServerJournal& server, StandIns::iterator stand_in);
  StandIns::iterator retire(ServerJournal& server, StandIns::iterator stand_in);
  bool is_replaced(ServerId id) const;
  bool make_room_for_stand_in(ServerJournal& server, std::string_view key, ServerId owner);
  void keep_within_limit(Time now);
  void overflow(ServerJournal& server, Time now);
  void write_off(ServerJournal& server);
  void hold(ServerJournal& server, Time since);
  void end_hold(ServerJournal& server);
  void record(const JournalRecord& change);
  void restore(const JournalRecord& change);
  void snapshot(const RecordSink& sink) const;
  void raise_doubt(ServerJournal& server);
  void share(ServerJournal& server, std::string_view key);
  void post(Note note);
  static void take_back(ServerJournal& server, Round first, Round last);

  mutable std::mutex mutex_;
  config::Journal settings_;
  std::map<ServerId, std::shared_ptr<ServerJournal>> servers_;
  std::size_t entry_bytes_ = 0;
  std::atomic<std::size_t> stand_in_bytes_{0};
  std::uint64_t overflows_ = 0;
  std::function<void()> wake_;
  std::vector<Note> outbox_;
  /// The round that the outbox will be.
  Round filling_ = 1;
  NoteBarrier barrier_;
  /// Last, because its thread uses the rest until it is destroyed.
  std::unique_ptr<JournalFile> file_;
};

}  // namespace keyway
