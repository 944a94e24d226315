#pragma once

#include <algorithm>
#include <atomic>
#include <coroutine>
#include <cstdint>
#include <mutex>
#include <vector>

#include "common/scheduler.hpp"

namespace keyway {

/// Holds back the answers to writes until other processes can learn which servers missed them. The
/// notes of that are shared in numbered rounds. Any thread may use it.
class NoteBarrier {
 public:
  using Round = std::uint64_t;

  /// Awaiting it ends when the notes that have been made so far are shared, or with false,
  /// when some could not be.
  auto passed(Scheduler& scheduler) {
    struct Awaiter {
      bool await_ready() const { return barrier.finished_.load() >= round; }
      bool await_suspend(std::coroutine_handle<> handle) const {
        return barrier.enqueue({round, &scheduler, handle});
      }
      bool await_resume() const { return barrier.failed_.load() < std::max<Round>(round, 1); }

      NoteBarrier& barrier;
      Scheduler& scheduler;
      Round round;
    };
    return Awaiter{*this, scheduler, needed_.load()};
  }

  /// A note has been made that `round` will carry.
  void expect(Round round) { needed_.store(round); }
  void finish(Round round, bool is_shared);

 private:
  struct Waiter {
    Round round;
    Scheduler* scheduler;
    std::coroutine_handle<> handle;
  };

  /// False if there is no need to wait after all.
  bool enqueue(const Waiter& waiter);

  std::atomic<Round> needed_{0};
  std::atomic<Round> finished_{0};
  std::atomic<Round> failed_{0};
  std::mutex mutex_;
  std::vector<Waiter> waiters_;
};

}  // namespace keyway
