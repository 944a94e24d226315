#include "tests/unit/simulation/network.hpp"

#include <algorithm>

#include "tests/unit/drain.hpp"

namespace keyway::simulation {

std::string Timeline::text_of(Time time) {
  return time == Time::max() ? "never" : std::to_string((time - start) / 1.0ms);
}

void Timeline::run_until(Time limit) {
  while (!events_.empty() && events_.begin()->first <= limit) {
    const auto event = events_.extract(events_.begin());
    now_ = std::max(now_, event.key());
    event.mapped()();
  }
  now_ = std::max(now_, limit);
}

Loop::Loop(Timeline& timeline)
    : timeline_(timeline), scheduler_(timeline.now(), [this](Scheduler::Work work) {
        timeline_.after(timeline_.up_to(200us), [this, work = std::move(work)] { turn(work); });
      }) {}

void Loop::turn(const std::function<void()>& work) {
  scheduler_.advance(timeline_.now());
  work();
  scheduler_.end_turn();
  if (const Time due = scheduler_.next_alarm(); due < wakes_) {
    wakes_ = due;
    timeline_.at(due, [this, due] {
      if (wakes_ == due) {
        wakes_ = Time::max();
        turn([] {});
      }
    });
  }
}

Time Pipe::arrival(Time& last) {
  const Duration jitter = timeline_.up_to(timeline_.below(8) == 0 ? 4ms : 300us);
  last = std::max(last, timeline_.now() + distance_ + jitter);
  return last;
}

void Pipe::connect() {
  timeline_.at(arrival(next_in_), [self = shared_from_this()] {
    if (self->is_open()) {
      self->loop_.turn([&] { self->user_->on_connected(); });
    }
  });
}

void Pipe::send(const std::string& bytes) {
  const std::size_t cut = timeline_.below(4) == 0 ? timeline_.below(bytes.size() + 1) : 0;
  for (const std::string& piece : {bytes.substr(0, cut), bytes.substr(cut)}) {
    if (!piece.empty()) {
      timeline_.at(arrival(next_in_), [self = shared_from_this(), piece] {
        self->unread_ += piece;
        self->deliver();
      });
    }
  }
}

void Pipe::deliver() {
  if (is_open() && !unread_.empty() && user_->appetite() != Appetite::none) {
    loop_.turn([this] { user_->on_bytes(std::exchange(unread_, {})); });
  }
}

void Pipe::resume_reading() {
  if (!unread_.empty() && user_->appetite() != Appetite::none) {
    timeline_.after({}, [self = shared_from_this()] { self->deliver(); });
  }
}

void Pipe::write() {
  if (user_->output().empty() || muted_) {
    return;
  }
  timeline_.at(arrival(next_out_), [self = shared_from_this(), bytes = drain(user_->output())] {
    if (!self->severed_) {
      self->on_bytes(bytes);
    }
  });
}

void Pipe::sever() {
  severed_ = true;
  timeline_.after(timeline_.up_to(1ms), [self = shared_from_this()] {
    if (self->user_ != nullptr) {
      self->loop_.turn([&] { self->user_->on_broken("severed"); });
    }
  });
}

void Pipe::close() {
  user_ = nullptr;
  severed_ = severed_ || (reset_ && !muted_);
}

}  // namespace keyway::simulation
