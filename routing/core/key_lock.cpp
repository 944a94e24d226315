#include "routing/core/key_lock.hpp"

#include <optional>
#include <utility>

namespace keyway {

KeyLock::KeyLock(KeyLocks& locks, Scheduler& scheduler, Directives& directives, Mode mode)
    : stripe_(locks.stripes_[*directives.lock % locks.stripes_.size()]),
      scheduler_(scheduler),
      directives_(directives),
      hash_(*directives.lock),
      mode_(mode) {}

KeyLock::~KeyLock() {
  if (queued_) {
    const std::scoped_lock guard(stripe_.mutex);
    unlink();
    wake_next();
  }
}

Reply KeyLock::gave_up() {
  return Reply::failure(Fault::overloaded, "too many writes are waiting for this key");
}

bool KeyLock::enqueue(std::coroutine_handle<> waiter) {
  if (directives_.holds_lock) {
    return true;
  }
  const std::scoped_lock guard(stripe_.mutex);
  bool free = true;
  for (const KeyLock& other : stripe_.queue) {
    if (other.hash_ == hash_ && (mode_ == Mode::exclusive || other.mode_ != mode_)) {
      free = false;
      break;
    }
  }
  if (free || waiter) {
    queued_ = true;
    waiter_ = free ? nullptr : waiter;
    stripe_.queue.push_back(*this);
  }
  return free;
}

bool KeyLock::take_job(std::coroutine_handle<> waiter, std::uint64_t job) {
  const std::scoped_lock guard(stripe_.mutex);
  for (const KeyLock& other : stripe_.queue) {
    if (other.hash_ == hash_ && other.job_ == job) {
      job_waiter_ = waiter;
      break;
    }
  }
  job_ = job;
  return !job_waiter_;
}

void KeyLock::cover_queued() {
  const std::scoped_lock guard(stripe_.mutex);
  for (KeyLock& other : stripe_.queue) {
    other.covered_ = other.covered_ || other.waits_for_job_of(*this);
  }
}

void KeyLock::end_job(std::optional<std::size_t> result) {
  const std::scoped_lock guard(stripe_.mutex);
  bool passed_on = false;
  for (KeyLock& other : stripe_.queue) {
    if (!other.waits_for_job_of(*this)) {
      continue;
    }
    if (std::exchange(other.covered_, false) && result) {
      other.result_ = result;
      other.job_.reset();
    } else if (std::exchange(passed_on, true)) {
      continue;
    }
    other.scheduler_.post(std::exchange(other.job_waiter_, {}));
  }
  job_.reset();
}

void KeyLock::wake_next() {
  std::optional<Mode> ahead;
  for (KeyLock& other : stripe_.queue) {
    if (other.hash_ != hash_) {
      continue;
    }
    if (ahead && (ahead == Mode::exclusive || ahead != other.mode_)) {
      return;
    }
    ahead = other.mode_;
    if (other.waiter_) {
      other.scheduler_.post(std::exchange(other.waiter_, {}));
    }
  }
}

}  // namespace keyway
