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
  return join(waiter);
}

bool KeyLock::requeue(std::coroutine_handle<> waiter, std::uint64_t job) {
  const std::scoped_lock guard(stripe_.mutex);
  unlink();
  wake_next();
  mode_ = Mode::exclusive;
  job_ = job;
  return join(waiter);
}

void KeyLock::relieve(std::size_t result) {
  const std::scoped_lock guard(stripe_.mutex);
  for (KeyLock& other : stripe_.queue) {
    if (other.hash_ == hash_ && other.job_ == job_ && other.waiter_) {
      other.result_ = result;
      other.unlink();
      other.scheduler_.post(std::exchange(other.waiter_, {}));
    }
  }
}

bool KeyLock::join(std::coroutine_handle<> waiter) {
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
