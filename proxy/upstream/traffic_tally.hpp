#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

#include "common/scheduler.hpp"
#include "proxy/upstream/fleet.hpp"
#include "routing/core/call.hpp"

namespace keyway {

/// What one worker has seen of a server. It adds that to the server's traffic and Pace a few times
/// a second, not for each request.
class TrafficTally {
 public:
  /// The first two outlive it. `on_slow` is called when the server has been slower than its habit.
  TrafficTally(ServerState& server, Scheduler& scheduler, std::function<void()> on_slow)
      : server_(server),
        scheduler_(scheduler),
        on_slow_(std::move(on_slow)),
        report_(scheduler, [this] { report(); }) {}

  void note_reply(const Call& call, Duration latency) {
    latency_ += latency;
    if (!call.reply.failed() || call.reply.fault == Fault::timeout) {
      quickest_ = std::min(quickest_, latency);
    }
    value_bytes_ += call.reply.value.size() + call.request.value.size();
    if (replies_++ == 0) {
      report_.ring_by(scheduler_.now() + report_period);
    }
  }
  void note_error() {
    ++errors_;
    report_.ring_by(scheduler_.now() + report_period);
  }
  void note_stand_in() { ++stand_ins_; }

 private:
  static constexpr std::chrono::milliseconds report_period{500};

  void report();

  ServerState& server_;
  Scheduler& scheduler_;
  std::function<void()> on_slow_;
  /// Since the last report.
  std::uint64_t replies_ = 0;
  std::uint64_t errors_ = 0;
  std::uint64_t stand_ins_ = 0;
  std::size_t value_bytes_ = 0;
  Duration latency_{};
  Duration quickest_ = Duration::max();
  Alarm report_;
};

}  // namespace keyway
