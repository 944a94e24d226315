#pragma once

#include <deque>
#include <unordered_set>

#include "proxy/sharing/log_copy.hpp"
#include "proxy/sharing/shared_record.hpp"

namespace keyway::sharing {

/// Puts the journal's new notes in the servers' logs, one round at a time, and then lets the writes
/// that made them be answered. It tells the journal when they have been replayed.
class Publisher {
 public:
  Publisher(Roster& roster, SharedRecord& record) : roster_(roster), record_(record) {}

  /// The journal may have new notes.
  void wake();
  /// Acts on the logs that have been closed, and shares again what could not be shared.
  void review(const Member& member);
  /// It adds no more to that log, unless it is doing so now.
  void retire(MemberId server, std::uint64_t log);
  /// Whether some of the server's notes are on their way to a log.
  bool is_busy_with(MemberId server) const { return busy_with_.contains(server); }

 private:
  /// A log as this process writes to it.
  struct Pen {
    std::uint64_t chain = 0;
    Log log;
    std::vector<MemberId> keepers;
    std::vector<LogCopy> copies;
    /// All its keepers have been seen to list it.
    bool is_listed = false;
    /// Hashes of what it has been given. A key that is written again and again is noted once.
    std::unordered_set<std::uint64_t> noted;
    /// The notes that are not yet in the statistics.
    std::size_t added = 0;
  };
  /// The rounds that are in one log.
  struct Part {
    std::uint64_t chain;
    Log log;
    Round first;
    Round last;
  };
  struct Account {
    std::shared_ptr<Pen> pen;
    /// The latest log that has turned out to take no more.
    std::uint64_t spent = 0;
    /// Those that this process has replayed from its own journal.
    std::set<std::uint64_t> retired;
    std::deque<Part> parts;
    Time next_attempt;
  };

  Detached run();
  Async<bool> publish(MemberId server, Round round, std::vector<Note> notes);
  Async<bool> deliver(MemberId server, Round round, const std::vector<Note>& notes, bool is_last);
  std::shared_ptr<Pen> pen_for(MemberId server, const std::vector<KeeperPtr>& keepers);
  /// The log that this process can add to on those keepers, if there is one.
  const Log* usable_log(MemberId server, const Entry& entry, const std::vector<MemberId>& keepers);
  Async<bool> append(Pen& pen, const std::vector<Note>& notes);
  Async<bool> list(MemberId server, Pen& pen, std::vector<KeeperPtr> keepers);

  Roster& roster_;
  SharedRecord& record_;
  std::map<MemberId, Account> accounts_;
  std::set<MemberId> busy_with_;
  bool running_ = false;
};

}  // namespace keyway::sharing
