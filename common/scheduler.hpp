#pragma once

#include <functional>
#include <utility>

#include "common/clock.hpp"
#include "common/intrusive_list.hpp"

namespace keyway {

class Scheduler;

/// Work for the end of the current turn, when everything that was ready has been read. Destroying
/// it cancels it.
class Deferred : public ListHook {
 public:
  Deferred(Scheduler& scheduler, std::function<void()> work)
      : scheduler_(scheduler), work_(std::move(work)) {}

  /// Asking twice before it runs is asking once.
  void request();
  /// For work that gains from whatever else the turn may yet bring. It runs after all other.
  void request_last();

 private:
  friend class Scheduler;

  Scheduler& scheduler_;
  std::function<void()> work_;
};

/// Work for a later time. All of a worker's alarms share one system timer. Destroying it cancels
/// it.
class Alarm : public ListHook {
 public:
  Alarm(Scheduler& scheduler, std::function<void()> work)
      : scheduler_(scheduler), work_(std::move(work)) {}

  /// Rings at `due`, or earlier if it was already set for earlier.
  void ring_by(Time due) {
    if (!linked() || due < due_) {
      set(due);
    }
  }
  void cancel() { unlink(); }

 private:
  friend class Scheduler;

  void set(Time due);

  Scheduler& scheduler_;
  std::function<void()> work_;
  Time due_;
};

/// One worker's time and pending work. It has no clock and no thread of its own: an event loop or a
/// test drives it. Only `post` may be called from another thread.
class Scheduler {
 public:
  using Work = std::function<void()>;
  using Mailbox = std::function<void(Work)>;

  Scheduler(Time now, Mailbox mailbox) : now_(now), mailbox_(std::move(mailbox)) {}

  Time now() const { return now_; }
  void advance(Time now) { now_ = now; }

  /// Runs `work` on this scheduler's thread, in a later turn.
  void post(Work work) const { mailbox_(std::move(work)); }

  /// Runs the deferred work that is not to be last.
  void catch_up() { run(deferred_); }
  bool has_last_work() const { return !last_.empty(); }
  /// Runs the oldest piece of that, which there must be.
  void run_next_last() { run_front(last_); }
  /// Rings the alarms that are due, then runs deferred work until there is none.
  void end_turn();

  /// No alarm is due before this.
  Time next_alarm() const { return next_alarm_; }

 private:
  friend class Deferred;
  friend class Alarm;

  static void run(IntrusiveList<Deferred>& list);
  static void run_front(IntrusiveList<Deferred>& list);
  void ring_alarms();

  Time now_;
  Time next_alarm_ = Time::max();
  Mailbox mailbox_;
  IntrusiveList<Deferred> deferred_;
  IntrusiveList<Deferred> last_;
  IntrusiveList<Alarm> alarms_;
};

inline void Deferred::request_last() {
  if (!linked()) {
    scheduler_.last_.push_back(*this);
  }
}

inline void Deferred::request() {
  if (!linked()) {
    scheduler_.deferred_.push_back(*this);
  }
}

}  // namespace keyway
