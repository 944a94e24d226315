#pragma once

#include <array>
#include <chrono>
#include <coroutine>
#include <cstdint>
#include <mutex>
#include <optional>

#include "common/intrusive_list.hpp"
#include "common/scheduler.hpp"
#include "routing/core/call.hpp"

namespace keyway {

class KeyLock;

/// The locks of all keys, for all workers.
class KeyLocks {
 private:
  friend class KeyLock;

  struct alignas(64) Stripe {
    std::mutex mutex;
    /// Holders and waiters, in the order in which they came.
    IntrusiveList<KeyLock> queue;
  };

  std::array<Stripe, 256> stripes_;
};

/// Orders the work on one key that spans several servers. Waiting suspends the coroutine, not the
/// thread. Under a route that already holds the lock it does nothing.
class KeyLock : public ListHook {
 public:
  enum class Mode : std::uint8_t {
    /// For writes that do not depend on what is stored. They may overlap.
    shared,
    /// For cumulative writes and the copying of their results. They may overlap each other.
    counting,
    /// For work that reads one server to write another, and so must overlap no write.
    exclusive,
    /// For a write that has been answered and is still under way. It never waits and nobody waits
    /// for it, but it makes `try_acquire` fail, and so keeps repairs off. Take it with that.
    trailing,
  };

  /// The longest wait that is worth going on after.
  static constexpr std::chrono::seconds patience{2};

  /// `directives` comes from Call::spread. It is marked as holding the lock once that is so.
  KeyLock(KeyLocks& locks, Scheduler& scheduler, Directives& directives, Mode mode);

  /// The mode that a write needs.
  static Mode mode_for(const Call& write) {
    return write.is_conditional() ? Mode::exclusive : Mode::shared;
  }
  ~KeyLock();

  /// Takes the lock if that needs no waiting.
  bool try_acquire() {
    directives_.holds_lock = enqueue(nullptr);
    return directives_.holds_lock;
  }

  /// Awaiting it gives false when the wait was so long that the request should fail instead. That
  /// empties the queue for a key whose servers are slow.
  auto acquire() {
    struct Awaiter {
      bool await_ready() const { return false; }
      bool await_suspend(std::coroutine_handle<> waiter) const { return !lock.enqueue(waiter); }
      bool await_resume() const {
        lock.directives_.holds_lock = true;
        return lock.scheduler_.now() - since < patience;
      }

      KeyLock& lock;
      Time since;
    };
    return Awaiter{*this, scheduler_.now()};
  }

  // Holders that have counted must pass the result on to other servers. One at a time does that
  // job, for all that it has covered.

  void enlist(std::uint64_t job);
  /// Awaiting it gives nothing when this holder is to do the job, or else the result of the one
  /// that has done it.
  auto turn() {
    struct Awaiter {
      bool await_ready() const { return false; }
      bool await_suspend(std::coroutine_handle<> waiter) const { return lock.await_turn(waiter); }
      std::optional<std::size_t> await_resume() const { return lock.result_; }

      KeyLock& lock;
    };
    return Awaiter{*this};
  }
  /// What this holder is about to do will serve all who have enlisted by now.
  void cover_enlisted();
  /// Gives them `result`, if there is one, and the turn to the next of the others.
  void end_job(std::optional<std::size_t> result);
  /// For a second lock, which holders share from before they count until they have enlisted. The
  /// one that does the job has it alone while it reads the result, and so copies no count whose
  /// holder it has not covered.
  Directives turnstile() const { return {.lock = ~hash_}; }

  /// What to answer after too long a wait.
  static Reply gave_up();

 private:
  /// True if the lock is now held. Otherwise it queues for `waiter`, if there is one.
  bool enqueue(std::coroutine_handle<> waiter);
  /// False if there is no need to wait.
  bool await_turn(std::coroutine_handle<> waiter);
  // These need the stripe's mutex held.
  bool shares_job_with(const KeyLock& other) const {
    return this != &other && hash_ == other.hash_ && job_ == other.job_;
  }
  void wake_next();

  KeyLocks::Stripe& stripe_;
  Scheduler& scheduler_;
  Directives& directives_;
  std::uint64_t hash_;
  Mode mode_;
  bool queued_ = false;
  // The stripe's mutex guards the rest.
  bool covered_ = false;
  bool has_turn_ = false;
  std::coroutine_handle<> waiter_;
  std::coroutine_handle<> job_waiter_;
  std::optional<std::uint64_t> job_;
  std::optional<std::size_t> result_;
};

}  // namespace keyway
