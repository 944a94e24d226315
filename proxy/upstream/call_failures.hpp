#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "common/scheduler.hpp"
#include "proxy/upstream/call_owner.hpp"
#include "proxy/upstream/connection_watcher.hpp"
#include "proxy/upstream/liveness.hpp"
#include "proxy/upstream/pipeline.hpp"

namespace keyway {

/// Ends the calls that a Connection gets no reply for. It decides which are safe to repeat, which
/// writes are in doubt, and whether the server is to blame. It does not see the RequestWriter's
/// batch, so close that first.
class CallFailures {
 public:
  enum class Repeat : std::uint8_t { none, what_is_safe };

  /// All that a lost transport leaves unanswered: first what was written, then the rest of what was
  /// encoded, then what was waiting.
  struct Lost {
    std::size_t written = 0;
    std::size_t encoded = 0;
    std::vector<PendingRequest> entries;
  };

  /// The arguments outlive it.
  CallFailures(const config::Address& address, const Scheduler& scheduler, Pipeline& pipeline,
               WaitingCalls& waiting, const Liveness& liveness, CallOwner& owner,
               ConnectionWatcher& watcher)
      : address_(address),
        scheduler_(scheduler),
        pipeline_(pipeline),
        waiting_(waiting),
        liveness_(liveness),
        owner_(owner),
        watcher_(watcher) {}

  /// For a call that the server is too old for.
  void refuse(Call& call, Time sent, std::string_view cause);

  /// Abandons the late calls in the pipeline.
  void time_out_encoded();
  std::vector<PendingRequest> take_late_waiting();
  /// For those, if there are any.
  void time_out_waiting(std::span<PendingRequest> late, std::string_view cause);
  /// See Connection::abandon.
  void abandon_all();

  /// Tells the watcher, if somebody is waiting for a reply. Otherwise the loss of a connection says
  /// nothing about the server.
  void blame_server(ConnectionWatcher::Trouble trouble, std::string_view cause);
  /// Empties the pipeline and the waiting calls, and tells nobody yet.
  Lost take_all();
  /// The connection must be ready for new calls by then.
  void end_lost(Lost lost, Fault fault, std::string_view cause, Repeat repeat);

 private:
  bool has_time(const PendingRequest& entry) const {
    return scheduler_.now() < liveness_.deadline_of(entry);
  }
  void move_waiting_to(std::vector<PendingRequest>& entries);
  void hand_back(std::span<PendingRequest> entries, std::size_t written, Fault fault,
                 std::string_view cause, Repeat repeat);
  Reply failure(Fault fault, std::string_view cause, bool maybe_executed) const;

  const config::Address& address_;
  const Scheduler& scheduler_;
  Pipeline& pipeline_;
  WaitingCalls& waiting_;
  const Liveness& liveness_;
  CallOwner& owner_;
  ConnectionWatcher& watcher_;
};

}  // namespace keyway
