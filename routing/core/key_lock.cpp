#include "routing/core/key_lock.hpp"

#include <optional>
#include <utility>

namespace keyway {

bool KeyLocks::is_held(LockName::Kind kind, std::uint64_t key) {
  Stripe& stripe = stripe_of(key);
  if (stripe.is_empty.load(std::memory_order_acquire)) {
    return false;
  }
  const std::scoped_lock guard(stripe.mutex);
  for (const KeyLock& lock : stripe.queue) {
    if (lock.name_.kind == kind && lock.name_.key == key) {
      return true;
    }
  }
  return false;
}

void KeyLock::release() {
  if (std::exchange(queued_, false)) {
    const std::scoped_lock guard(stripe_.mutex);
    unlink();
    stripe_.is_empty.store(stripe_.queue.empty(), std::memory_order_release);
    wake_next();
  }
}

bool KeyLock::tell_holder() {
  if (holder_ != nullptr) {
    holder_->holds_lock = holder_->needs_original = true;
  }
  return true;
}

Reply KeyLock::gave_up() {
  return Reply::failure(Fault::overloaded, "too many writes are waiting for this key");
}

bool KeyLock::enqueue(std::coroutine_handle<> waiter) {
  if (is_held_above_) {
    return true;
  }
  const std::scoped_lock guard(stripe_.mutex);
  bool free = true;
  for (const KeyLock& other : stripe_.queue) {
    const bool counts = mode_ != Mode::trailing && (other.mode_ != Mode::trailing || !waiter);
    if (other.name_ == name_ && counts && (mode_ == Mode::exclusive || other.mode_ != mode_)) {
      free = false;
      break;
    }
  }
  if (free || waiter) {
    queued_ = true;
    waiter_ = free ? nullptr : waiter;
    stripe_.queue.push_back(*this);
    stripe_.is_empty.store(false, std::memory_order_release);
  }
  return free;
}

void KeyLock::enlist(std::uint64_t job) {
  const std::scoped_lock guard(stripe_.mutex);
  job_ = job;
}

bool KeyLock::await_turn(std::coroutine_handle<> waiter) {
  const std::scoped_lock guard(stripe_.mutex);
  if (result_) {
    return false;
  }
  for (const KeyLock& other : stripe_.queue) {
    if (other.has_turn_ && other.shares_job_with(*this)) {
      job_waiter_ = waiter;
      return true;
    }
  }
  has_turn_ = true;
  return false;
}

void KeyLock::cover_enlisted() {
  const std::scoped_lock guard(stripe_.mutex);
  for (KeyLock& other : stripe_.queue) {
    other.covered_ = other.covered_ || other.shares_job_with(*this);
  }
}

void KeyLock::end_job(std::optional<std::size_t> result) {
  const std::scoped_lock guard(stripe_.mutex);
  for (KeyLock& other : stripe_.queue) {
    if (!other.shares_job_with(*this)) {
      continue;
    }
    if (std::exchange(other.covered_, false) && result) {
      other.result_ = result;
      other.job_.reset();
    } else if (other.job_waiter_) {
      other.has_turn_ = std::exchange(has_turn_, false);
    }
    if (other.job_waiter_ && (other.result_ || other.has_turn_)) {
      other.scheduler_.post(std::exchange(other.job_waiter_, {}));
    }
  }
  has_turn_ = false;
  job_.reset();
}

void KeyLock::wake_next() {
  std::optional<Mode> ahead;
  for (KeyLock& other : stripe_.queue) {
    if (other.name_ != name_ || other.mode_ == Mode::trailing) {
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
