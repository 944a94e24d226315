#pragma once

#include <algorithm>
#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <span>

#include "common/scheduler.hpp"
#include "proxy/net/pacer.hpp"
#include "proxy/net/poller.hpp"

namespace asio {
class io_context;  // NOLINT(readability-identifier-naming): Asio's name
}

namespace keyway {

/// One thread's loop. In each turn it reads every connection that is ready, and then the
/// scheduler's deferred work, so that a socket is written once a turn however many requests came
/// for it. Asio does the accepting, connecting and posting.
class EventLoop {
 public:
  /// Stops the watching when it is destroyed.
  using Watch = std::shared_ptr<void>;

  EventLoop();
  ~EventLoop();

  Scheduler& scheduler() { return scheduler_; }
  Poller& poller() { return poller_; }
  asio::io_context& io();
  /// Whoever waits for a socket through `io` holds one of these meanwhile.
  std::shared_ptr<void> hold_asio_wait() const { return asio_waits_; }

  /// For a loop that has clients. See Pacer. Call it on the loop's thread.
  void pace(const Demand& demand, Counters& counters);
  bool should_let_input_gather() { return pacer_ && pacer_->should_let_replies_gather(); }

  /// Returns after the turn in which `done` first holds.
  void run_until(const std::function<bool()>& done);

  /// Handlers call this first: the thread may have slept for any time.
  void wake() {
    scheduler_.advance(read_clock());
    turn_began_ = std::min(turn_began_, scheduler_.now());
  }

  /// For one handler at a time to read into.
  std::span<char> scratch();

  /// Calls `on_ready` whenever `descriptor`, which stays the caller's, has something to read.
  [[nodiscard]] Watch watch_readable(int descriptor, std::function<void()> on_ready);

 private:
  struct Parts;

  /// These two return how many connections were ready.
  int await_work();
  int sleep_in_poller();
  void sleep_in_asio();
  void gather(int ready);
  int pause();
  void run_handlers();

  /// Before the parts, because the handlers that they destroy have work in it.
  Scheduler scheduler_;
  Poller poller_;
  std::unique_ptr<Parts> parts_;
  /// Work has been posted since Asio was last run.
  std::atomic<bool> has_mail_{false};
  std::atomic<bool> in_poller_{false};
  std::shared_ptr<void> asio_waits_ = std::make_shared<char>();
  std::optional<Pacer> pacer_;
  /// How many more turns gather, even if they find only one connection ready.
  unsigned gathering_turns_ = 0;
  /// Since the last sleep in Asio.
  std::uint64_t own_sleeps_ = 0;
  bool awaiting_poller_ = false;
  /// When the first handler of this turn ran.
  Time turn_began_;
};

}  // namespace keyway
