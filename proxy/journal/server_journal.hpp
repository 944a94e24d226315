#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <set>
#include <string>
#include <string_view>

#include "common/clock.hpp"
#include "common/protocol/reply.hpp"
#include "routing/core/note_barrier.hpp"
#include "routing/plan.hpp"

namespace keyway {

/// How a server came to miss a write.
enum class MissedWrite : std::uint8_t {
  failed,
  acknowledged_elsewhere,
  /// The same, and the servers that it is refilled from have missed it too.
  everywhere,
};

/// One server's share of the journal. Only the Journal and its parts change it. Any thread may ask
/// it these questions without a lock, and while the server is healthy the answers do not change.
class ServerJournal {
 public:
  /// The journal of the server that owns a key.
  using Successor = std::function<ServerJournal&(std::string_view key)>;

  explicit ServerJournal(std::string address) : address_(std::move(address)) {}

  /// How many keys the server must not serve yet.
  std::size_t blocked() const { return blocked_.load(); }
  /// It missed more than could be noted, so it must serve nothing until it has been emptied.
  bool held() const { return held_since_.load() != Time{}; }
  Time held_since() const { return held_since_.load(); }
  /// No delete is sent, because writes of an earlier process or backend may still be in the
  /// server's sockets.
  bool deletes_paused() const { return deletes_paused_.load(); }

  /// See WriteFences::note_late_store.
  bool has_late_stores() const { return has_late_stores_.load(); }

  /// When it ceased to be in any pool's list, if it has. An overflow is then no news.
  Time left_since() const { return left_since_.load(); }

  /// Its missed writes are shared with other processes.
  bool shared() const { return member_.load() != MemberId::none; }
  /// It may have missed writes of theirs. Requests wait until it is vouched for again.
  bool in_doubt() const { return doubts_.load() != vouched_.load(); }
  std::uint32_t doubts() const { return doubts_.load(); }
  /// The shared record has its hold.
  bool hold_is_shared() const { return hold_is_shared_.load(); }
  std::uint32_t holds_begun() const { return holds_begun_.load(); }
  /// It has notes that other processes ought to know of, and may not.
  bool has_unshared() const { return has_unshared_.load(); }
  /// It lacks some of the notes that are in shared logs.
  bool has_dropped_notes() const { return has_dropped_notes_.load(); }
  /// Some of those may be nowhere else, which the shared record is yet to be told.
  bool has_lost_notes() const { return has_lost_notes_.load(); }

 private:
  friend class Journal;
  friend class JournalSaver;
  friend struct JournalTable;
  friend class NoteOutbox;
  friend class OverflowHolds;
  friend class OwedDeletes;
  friend class ServerDoubts;
  friend class WriteFences;

  struct Entry {
    /// Writes that the server has not answered and may yet run.
    std::uint64_t fences : 19 = 0;
    /// A delete is to be sent.
    bool owed : 1 = false;
    /// One is on its way.
    bool deleting : 1 = false;
    bool was_fenced : 1 = false;
    bool everywhere : 1 = false;
    /// Other processes ought to know of it, and may not.
    bool unshared : 1 = false;
    /// Unless it is zero, the delete is left to whichever process replays that round.
    NoteBarrier::Round round : 40 = 0;
  };
  using Entries = std::map<std::string, Entry, std::less<>>;

  std::string address_;
  Successor successor_;
  Entries entries_;
  std::size_t entry_bytes_ = 0;
  /// The hashes of the fenced keys that have a late store.
  std::set<std::uint64_t> late_stores_;
  /// Some of the entries are for writes that were acknowledged elsewhere.
  bool acknowledged_ = false;

  std::atomic<std::size_t> blocked_{0};
  std::atomic<Time> held_since_{};
  std::atomic<Time> left_since_{};
  std::atomic<bool> deletes_paused_{false};
  std::atomic<bool> has_late_stores_{false};
  std::atomic<MemberId> member_{MemberId::none};
  std::atomic<std::uint32_t> doubts_{0};
  std::atomic<std::uint32_t> vouched_{0};
  std::atomic<std::uint32_t> holds_begun_{0};
  std::atomic<bool> has_unshared_{false};
  std::atomic<bool> has_dropped_notes_{false};
  std::atomic<bool> has_lost_notes_{false};
  std::atomic<bool> hold_is_shared_{false};
};

}  // namespace keyway
