#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <limits>
#include <utility>
#include <vector>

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
class Alarm : private ListHook {
 public:
  Alarm(Scheduler& scheduler, std::function<void()> work)
      : scheduler_(scheduler), work_(std::move(work)) {}
  ~Alarm() { cancel(); }

  /// Rings at `due`, or earlier if it was already set for earlier.
  void ring_by(Time due) {
    if (due < due_) {
      set(due);
    }
  }
  void cancel();

 private:
  friend class Scheduler;
  friend class IntrusiveList<Alarm>;

  static constexpr std::size_t nowhere = std::numeric_limits<std::size_t>::max();

  void set(Time due);
  bool rings_before(const Alarm& other) const {
    return due_ != other.due_ ? due_ < other.due_ : sequence_ < other.sequence_;
  }

  Scheduler& scheduler_;
  std::function<void()> work_;
  /// Time::max() unless it is set.
  Time due_ = Time::max();
  /// Those with one time ring in the order in which they were set.
  std::uint64_t sequence_ = 0;
  /// In the scheduler's heap. One that is about to ring is in a list instead.
  std::size_t position_ = nowhere;
};

/// One worker's time and pending work. It has no clock and no thread of its own: an event loop or a
/// test drives it. Only `post` may be called from another thread.
class Scheduler {
 public:
  using Work = std::function<void()>;
  using Mailbox = std::function<void(Work)>;

  Scheduler(Time now, Mailbox mailbox) : now_(now), mailbox_(std::move(mailbox)) {}
  ~Scheduler();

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
  Time next_alarm() const { return alarms_.empty() ? Time::max() : alarms_.front()->due_; }

 private:
  friend class Deferred;
  friend class Alarm;

  static void run(IntrusiveList<Deferred>& list);
  static void run_front(IntrusiveList<Deferred>& list);
  void ring_alarms();
  void remove(Alarm& alarm);
  /// Puts `alarm` in the heap, at the vacant `position` or wherever it belongs from there.
  void settle(Alarm& alarm, std::size_t position);

  Time now_;
  Mailbox mailbox_;
  IntrusiveList<Deferred> deferred_;
  IntrusiveList<Deferred> last_;
  /// A binary heap, the earliest first: a worker has an alarm for each server, and few are due.
  std::vector<Alarm*> alarms_;
  std::uint64_t alarms_set_ = 0;
};

inline void Alarm::cancel() {
  if (position_ != nowhere) {
    scheduler_.remove(*this);
  }
  unlink();
  due_ = Time::max();
}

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
