#pragma once

#include <set>

#include "proxy/sharing/lease.hpp"
#include "proxy/sharing/publisher.hpp"

namespace keyway::sharing {

/// One pass over the logs that a server has when it begins. Its maker has the lease.
class Replay {
 public:
  /// From the best to the worst.
  enum class Outcome : std::uint8_t {
    done,
    /// Of some log, the keepers that answer have no whole copy.
    out_of_reach,
    /// Of some log, no keeper has.
    lost,
    /// The server has failed, or another process has taken over.
    interrupted,
  };

  Replay(Roster& roster, SharedRecord& record, Publisher& publisher, Member member)
      : roster_(roster), record_(record), publisher_(publisher), member_(std::move(member)) {}

  /// Seals the logs, and deletes their keys. It passes over holds.
  Async<Outcome> run();
  /// A server that has just resumed is yet to run the writes that sat in its sockets.
  Async<void> await_late_writes();
  /// Whether the logs are all still open, as far as this process can tell.
  bool is_current() const;
  Async<bool> flush(ReplayLease& lease);
  /// Takes all the logs off the record, but for the holds that are to stay, and then makes `more`
  /// changes.
  Async<bool> close(bool ends_holds, SharedRecord::Edit more);

 private:
  struct Job {
    std::uint64_t chain = 0;
    Log log;
    bool is_hold = false;
    /// Some keeper of it is silent, or is not among this process's servers.
    bool lacks_keeper = false;
    std::vector<LogCopy> copies;
  };

  bool is_open(const Job& job) const;
  Async<Outcome> run(Job& job);
  Async<Outcome> replay_from(LogCopy& copy);
  Async<bool> carry_out(std::span<const Note> notes);

  Roster& roster_;
  SharedRecord& record_;
  Publisher& publisher_;
  Member member_;
  std::vector<Job> jobs_;
  bool has_waited_ = false;
};

}  // namespace keyway::sharing
