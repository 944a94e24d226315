#pragma once

#include <atomic>
#include <coroutine>
#include <cstddef>
#include <memory>

#include "common/intrusive_list.hpp"
#include "common/scheduler.hpp"

namespace keyway {

class Wakeup;

/// One worker's work that no client waits for, and the pauses of its coroutines.
class Background {
 public:
  /// Counts as one piece of such work while it lives, and keeps the work's `owner` alive.
  class Task {
   public:
    explicit Task(Background& background, std::shared_ptr<const void> owner = {})
        : count_(background.count_), owner_(std::move(owner)) {
      add(1);
    }
    Task(const Task&) = delete;
    Task& operator=(const Task&) = delete;
    ~Task() { add(-1); }

   private:
    void add(int change) {
      count_.store(count_.load(std::memory_order_relaxed) + change, std::memory_order_relaxed);
    }

    std::atomic<std::size_t>& count_;
    std::shared_ptr<const void> owner_;
  };

  explicit Background(Scheduler& scheduler) : scheduler_(scheduler) {}

  /// Any thread may ask.
  std::size_t count() const { return count_.load(std::memory_order_relaxed); }

  /// Ends every wait for a Wakeup, now and later.
  void stop();
  bool stopped() const { return stopped_; }

 private:
  friend class Wakeup;

  Scheduler& scheduler_;
  /// Those that somebody waits for.
  IntrusiveList<Wakeup> wakeups_;
  std::atomic<std::size_t> count_{0};
  bool stopped_ = false;
};

/// Lets coroutines of one worker wait together. A coroutine that it resumes may destroy it.
class Wakeup : public ListHook {
 public:
  class Waiter : public ListHook {
   public:
    Waiter(Wakeup& wakeup, Duration longest) : wakeup_(wakeup), longest_(longest) {}

    bool await_ready() const { return wakeup_.background_.stopped(); }
    void await_suspend(std::coroutine_handle<> handle);
    void await_resume() const {}

   private:
    friend class Wakeup;

    Wakeup& wakeup_;
    Duration longest_;
    std::coroutine_handle<> handle_;
  };

  explicit Wakeup(Background& background)
      : background_(background), alarm_(background.scheduler_, [this] { wake_all(); }) {}

  /// Awaiting it ends at `wake_all`, which happens after `longest` at the latest.
  Waiter wait(Duration longest) { return {*this, longest}; }

  void wake_all();

 private:
  Background& background_;
  IntrusiveList<Waiter> waiters_;
  Alarm alarm_;
};

}  // namespace keyway
