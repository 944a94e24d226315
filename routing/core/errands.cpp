#include "routing/core/errands.hpp"

namespace keyway {

void Errands::stop() {
  stopped_ = true;
  while (!bells_.empty()) {
    bells_.front().ring();
  }
}

void Bell::Waiter::await_suspend(std::coroutine_handle<> handle) {
  handle_ = handle;
  bell_.waiters_.push_back(*this);
  if (bell_.waiting_++ == 0) {
    bell_.errands_.bells_.push_back(bell_);
  }
  bell_.alarm_.ring_by(bell_.errands_.scheduler_.now() + longest_);
}

void Bell::ring() {
  IntrusiveList<Waiter> woken;
  for (Waiter& waiter : waiters_) {
    woken.push_back(waiter);
  }
  waiting_ = 0;
  alarm_.cancel();
  unlink();
  while (!woken.empty()) {
    Waiter& waiter = woken.front();
    waiter.unlink();
    waiter.handle_.resume();
  }
}

void Bell::ring_soon() {
  if (waiting_ != 0) {
    alarm_.ring_by(errands_.scheduler_.now());
  }
}

}  // namespace keyway
