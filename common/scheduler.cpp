#include "common/scheduler.hpp"

#include <algorithm>

namespace keyway {

void Alarm::set(Time due) {
  // Whole milliseconds, so that alarms ring together and the list is seldom searched.
  due_ = std::chrono::ceil<std::chrono::milliseconds>(due);
  scheduler_.alarms_.push_back(*this);
  scheduler_.next_alarm_ = std::min(scheduler_.next_alarm_, due_);
}

void Scheduler::end_turn() {
  if (next_alarm_ <= now_) {
    ring_alarms();
  }
  while (!deferred_.empty() || !last_.empty()) {
    run(deferred_);
    run(last_);
  }
}

void Scheduler::run(IntrusiveList<Deferred>& list) {
  while (!list.empty()) {
    run_front(list);
  }
}

void Scheduler::run_front(IntrusiveList<Deferred>& list) {
  Deferred& deferred = list.front();
  deferred.unlink();
  deferred.work_();
}

void Scheduler::ring_alarms() {
  IntrusiveList<Alarm> due;
  next_alarm_ = Time::max();
  for (Alarm& alarm : alarms_) {
    if (alarm.due_ <= now_) {
      due.push_back(alarm);
    } else {
      next_alarm_ = std::min(next_alarm_, alarm.due_);
    }
  }
  while (!due.empty()) {
    Alarm& alarm = due.front();
    alarm.unlink();
    alarm.work_();
  }
}

}  // namespace keyway
