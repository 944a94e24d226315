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
  if (!bell_.linked()) {
    bell_.errands_.bells_.push_back(bell_);
  }
  bell_.alarm_.ring_by(bell_.errands_.scheduler_.now() + longest_);
}

void Bell::ring() {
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
