#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <span>

#include "common/scheduler.hpp"
#include "proxy/net/poller.hpp"

namespace asio {
class io_context;  // NOLINT(readability-identifier-naming): Asio's name
}

namespace keyway {

/// One thread's loop. In each turn it reads every connection that is ready, and then the
/// scheduler's deferred work, so that a socket is written once a turn however many requests came
/// for it. Asio does the sleeping, timing, connecting and posting.
class EventLoop {
 public:
  /// Stops the watching when it is destroyed.
  using Watch = std::shared_ptr<void>;

  EventLoop();
  ~EventLoop();

  Scheduler& scheduler() { return scheduler_; }
  Poller& poller() { return poller_; }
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

  /// Returns how many connections were ready afterwards.
  int sleep();
  void gather(int ready);
  void run_handlers();
  void arm_timer();

  /// Before the parts, because the handlers that they destroy have work in it.
  Scheduler scheduler_;
  Poller poller_;
  std::unique_ptr<Parts> parts_;
  /// Work has been posted since Asio was last run.
  std::atomic<bool> has_mail_{false};
  /// The last turn that wrote to a server had several connections ready.
  bool crowded_ = false;
  bool awaiting_poller_ = false;
  Time armed_for_ = Time::max();
};

}  // namespace keyway
