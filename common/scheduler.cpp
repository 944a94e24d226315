#include "common/scheduler.hpp"

namespace keyway {

void Alarm::set(Time due) {
  // Whole milliseconds, so that alarms ring together.
  due_ = std::chrono::ceil<std::chrono::milliseconds>(due);
  sequence_ = ++scheduler_.alarms_set_;
  if (position_ == nowhere) {
    unlink();
    position_ = scheduler_.alarms_.size();
    scheduler_.alarms_.push_back(this);
  }
  scheduler_.settle(*this, position_);
}

Scheduler::~Scheduler() {
  for (Alarm* alarm : alarms_) {
    alarm->position_ = Alarm::nowhere;
  }
}

void Scheduler::end_turn() {
  if (next_alarm() <= now_) {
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

/// One that is set meanwhile waits for the next turn, even if it is due.
void Scheduler::ring_alarms() {
  IntrusiveList<Alarm> due;
  while (!alarms_.empty() && alarms_.front()->due_ <= now_) {
    Alarm& alarm = *alarms_.front();
    remove(alarm);
    due.push_back(alarm);
  }
  while (!due.empty()) {
    Alarm& alarm = due.front();
    alarm.cancel();
    alarm.work_();
  }
}

void Scheduler::remove(Alarm& alarm) {
  Alarm& last = *alarms_.back();
  alarms_.pop_back();
  if (&last != &alarm) {
    settle(last, alarm.position_);
  }
  alarm.position_ = Alarm::nowhere;
}

void Scheduler::settle(Alarm& alarm, std::size_t position) {
  const auto swap_with = [&](std::size_t other) {
    alarms_[position] = alarms_[other];
    alarms_[position]->position_ = position;
    position = other;
  };
  while (position > 0 && alarm.rings_before(*alarms_[(position - 1) / 2])) {
    swap_with((position - 1) / 2);
  }
  for (std::size_t child = 2 * position + 1; child < alarms_.size(); child = 2 * position + 1) {
    if (child + 1 < alarms_.size() && alarms_[child + 1]->rings_before(*alarms_[child])) {
      ++child;
    }
    if (!alarms_[child]->rings_before(alarm)) {
      break;
    }
    swap_with(child);
  }
  alarms_[position] = &alarm;
  alarm.position_ = position;
}

}  // namespace keyway
