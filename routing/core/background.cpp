#include "routing/core/background.hpp"

namespace keyway {

void Background::stop() {
  stopped_ = true;
  while (!wakeups_.empty()) {
    wakeups_.front().wake_all();
  }
}

void Wakeup::Waiter::await_suspend(std::coroutine_handle<> handle) {
  handle_ = handle;
  wakeup_.waiters_.push_back(*this);
  if (!wakeup_.linked()) {
    wakeup_.background_.wakeups_.push_back(wakeup_);
  }
  wakeup_.alarm_.ring_by(wakeup_.background_.scheduler_.now() + longest_);
}

void Wakeup::wake_all() {
  IntrusiveList<Waiter> woken;
  for (Waiter& waiter : waiters_) {
    woken.push_back(waiter);
  }
  alarm_.cancel();
  unlink();
  while (!woken.empty()) {
    Waiter& waiter = woken.front();
    waiter.unlink();
    waiter.handle_.resume();
  }
}

}  // namespace keyway
