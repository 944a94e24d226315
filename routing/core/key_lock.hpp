#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <coroutine>
#include <cstdint>
#include <mutex>
#include <optional>

#include "common/intrusive_list.hpp"
#include "routing/core/route.hpp"

namespace keyway {

class KeyLock;

/// Which lock: each key has several.
struct LockName {
  enum class Kind : std::uint8_t {
    /// The key's own, for the topmost route that copies it.
    key,
    /// The same for what a shadow mirrors.
    mirrored_key,
    /// See KeyLock::for_reading_count.
    count,
    /// For moving the key to one place.
    move,
    /// For the writes that trail in one region.
    region,
  };

  /// The key's own, for this call.
  static LockName of(const Call& call) {
    return {call.directives.mirrored ? Kind::mirrored_key : Kind::key, call.lock_hash()};
  }
  bool operator==(const LockName&) const = default;

  Kind kind = Kind::key;
  /// The key's hash, and for the last two kinds, the place's.
  std::uint64_t key = 0;
  std::uint64_t place = 0;
};

/// The locks of all keys, for all workers.
class KeyLocks {
 public:
  /// Whether any lock of that kind is held on the key, in any place.
  bool is_held(LockName::Kind kind, std::uint64_t key);

 private:
  friend class KeyLock;

  struct alignas(64) Stripe {
    std::mutex mutex;
    /// Holders and waiters, in the order in which they came.
    IntrusiveList<KeyLock> queue;
    std::atomic<bool> is_empty{true};
  };

  Stripe& stripe_of(std::uint64_t key) { return stripes_[key % stripes_.size()]; }

  std::array<Stripe, 256> stripes_;
};

/// Orders the work on one key that spans several servers. Waiting suspends the coroutine, not the
/// thread.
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

  KeyLock(KeyLocks& locks, Scheduler& scheduler, const LockName& name, Mode mode)
      : stripe_(locks.stripe_of(name.key)), scheduler_(scheduler), name_(name), mode_(mode) {}
  KeyLock(const RouteContext& context, const LockName& name, Mode mode)
      : KeyLock(context.locks, context.scheduler, name, mode) {}
  /// The key's own lock, which does nothing under a route that holds it already. Once it is held,
  /// the call's directives say so.
  KeyLock(const RouteContext& context, Call& call, Mode mode)
      : KeyLock(context, LockName::of(call), mode) {
    holder_ = &call.directives;
    is_held_above_ = call.directives.holds_lock;
  }
  ~KeyLock() { release(); }

  /// The mode that a write needs.
  static Mode mode_for(const Call& write) {
    return write.is_conditional() ? Mode::exclusive : Mode::shared;
  }
  Mode mode() const { return mode_; }

  void release();
  /// Releases it, for it to be taken in another mode.
  void change_to(Mode mode) {
    release();
    mode_ = mode;
  }

  /// Takes the lock if that needs no waiting.
  bool try_acquire() { return enqueue(nullptr) && tell_holder(); }

  /// Awaiting it gives false when the wait was so long that the request should fail instead. That
  /// empties the queue for a key whose servers are slow.
  auto acquire() {
    struct Awaiter {
      bool await_ready() const { return false; }
      bool await_suspend(std::coroutine_handle<> waiter) const { return !lock.enqueue(waiter); }
      bool await_resume() const {
        return lock.tell_holder() && lock.scheduler_.now() - since < patience;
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
  LockName for_reading_count() const { return {LockName::Kind::count, name_.key}; }

  /// What to answer after too long a wait.
  static Reply gave_up();

 private:
  friend class KeyLocks;

  bool tell_holder();
  /// True if the lock is now held. Otherwise it queues for `waiter`, if there is one.
  bool enqueue(std::coroutine_handle<> waiter);
  /// False if there is no need to wait.
  bool await_turn(std::coroutine_handle<> waiter);
  // These need the stripe's mutex held.
  bool shares_job_with(const KeyLock& other) const {
    return this != &other && name_ == other.name_ && job_ == other.job_;
  }
  void wake_next();

  KeyLocks::Stripe& stripe_;
  Scheduler& scheduler_;
  LockName name_;
  Mode mode_;
  Directives* holder_ = nullptr;
  bool is_held_above_ = false;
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
