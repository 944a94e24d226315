#pragma once

#include <atomic>
#include <coroutine>
#include <cstddef>

#include "common/intrusive_list.hpp"
#include "common/scheduler.hpp"

namespace keyway {

class Bell;

/// One worker's work that no client waits for, and the pauses of its coroutines.
class Errands {
 public:
  /// Counts as one piece of such work while it lives.
  class Errand {
   public:
    explicit Errand(Errands& errands) : count_(errands.count_) { add(1); }
    Errand(const Errand&) = delete;
    Errand& operator=(const Errand&) = delete;
    ~Errand() { add(-1); }

   private:
    void add(int change) {
      count_.store(count_.load(std::memory_order_relaxed) + change, std::memory_order_relaxed);
    }

    std::atomic<std::size_t>& count_;
  };

  explicit Errands(Scheduler& scheduler) : scheduler_(scheduler) {}

  /// Any thread may ask.
  std::size_t count() const { return count_.load(std::memory_order_relaxed); }

  /// Ends every wait for a Bell, now and later.
  void stop();
  bool stopped() const { return stopped_; }

 private:
  friend class Bell;

  Scheduler& scheduler_;
  /// Those that somebody waits for.
  IntrusiveList<Bell> bells_;
  std::atomic<std::size_t> count_{0};
  bool stopped_ = false;
};

/// Lets coroutines of one worker wait together. A coroutine that it resumes may destroy it.
class Bell : public ListHook {
 public:
  class Waiter : public ListHook {
   public:
    Waiter(Bell& bell, Duration longest) : bell_(bell), longest_(longest) {}

    bool await_ready() const { return bell_.errands_.stopped(); }
    void await_suspend(std::coroutine_handle<> handle);
    void await_resume() const {}

   private:
    friend class Bell;

    Bell& bell_;
    Duration longest_;
    std::coroutine_handle<> handle_;
  };

  explicit Bell(Errands& errands)
      : errands_(errands), alarm_(errands.scheduler_, [this] { ring(); }) {}

  /// Awaiting it ends when the bell rings, which it does after `longest` at the latest.
  Waiter wait(Duration longest) { return {*this, longest}; }

  void ring();

 private:
  Errands& errands_;
  IntrusiveList<Waiter> waiters_;
  Alarm alarm_;
};

}  // namespace keyway
