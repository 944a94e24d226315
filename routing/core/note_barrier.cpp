#include "routing/core/note_barrier.hpp"

#include <algorithm>

namespace keyway {

bool NoteBarrier::enqueue(const Waiter& waiter) {
  const std::scoped_lock guard(mutex_);
  if (finished_.load() >= waiter.round) {
    return false;
  }
  waiters_.push_back(waiter);
  return true;
}

void NoteBarrier::finish(Round round, bool is_shared) {
  const std::scoped_lock guard(mutex_);
  if (!is_shared) {
    failed_.store(round);
  }
  finished_.store(std::max(round, finished_.load()));
  std::erase_if(waiters_, [round](const Waiter& waiter) {
    if (waiter.round <= round) {
      waiter.scheduler->post(waiter.handle);
    }
    return waiter.round <= round;
  });
}

}  // namespace keyway
