#pragma once

#include <functional>
#include <memory>
#include <span>

#include "common/scheduler.hpp"

namespace asio {
class io_context;
}

namespace keyway {

/// One thread's loop. In each turn it runs every handler that is ready, and then the scheduler's
/// deferred work, so that a socket is written once a turn however many requests came for it.
class EventLoop {
 public:
  /// Stops the watching when it is destroyed.
  using Watch = std::shared_ptr<void>;

  EventLoop();
  ~EventLoop();

  Scheduler& scheduler() { return scheduler_; }
  asio::io_context& io();

  /// Returns after the turn in which `done` first holds.
  void run_until(const std::function<bool()>& done);

  /// Handlers call this first: the thread may have slept for any time.
  void wake() { scheduler_.advance(read_clock()); }

  /// For one handler at a time to read into.
  std::span<char> scratch();

  /// Calls `on_ready` whenever `descriptor`, which stays the caller's, has something to read.
  [[nodiscard]] Watch watch_readable(int descriptor, std::function<void()> on_ready);

 private:
  struct Parts;

  void arm_timer();

  /// Before the parts, because the handlers that they destroy have work in it.
  Scheduler scheduler_;
  std::unique_ptr<Parts> parts_;
  Time armed_for_ = Time::max();
};

}  // namespace keyway
