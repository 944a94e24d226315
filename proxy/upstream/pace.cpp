#include "proxy/upstream/pace.hpp"

#include <algorithm>

namespace keyway {
namespace {

using namespace std::chrono_literals;

/// To be slow, a reply takes both so many times the habit, and so much longer.
constexpr int slow_factor = 4;
constexpr Duration slow_margin = 50ms;
constexpr Duration slow_period = 2s;
/// After this, the server has moved.
constexpr Duration new_habit_period = 10min;
constexpr Duration far_habit = 20ms;
constexpr int habit_weight = 16;
constexpr Duration bulk_memory = 2s;
constexpr Duration silence_memory = 500ms;
constexpr Duration slowness_memory = 1500ms;

}  // namespace

Duration Pace::least_patience() {
  return 200ms;
}

void Pace::learn_habit(Duration latency) {
  const std::scoped_lock guard(mutex_);
  habit_ = std::min(habit_.value_or(latency), latency);
}

void Pace::note(Duration quickest, Time now) {
  const std::scoped_lock guard(mutex_);
  const Duration habit = habit_.value_or(quickest);
  if (exceeds_habit(quickest, now) && now < slow_since_.value_or(now) + new_habit_period) {
    slow_since_ = slow_since_.value_or(now);
    suspect_until_ = now + slowness_memory;
    return;
  }
  if (now >= bulk_until_ || quickest < habit) {
    const bool is_new = quickest < habit || exceeds_habit(quickest, now);
    habit_ = is_new ? quickest : habit + (quickest - habit) / habit_weight;
  }
  slow_since_.reset();
}

void Pace::note_bulk(Time now) {
  const std::scoped_lock guard(mutex_);
  bulk_until_ = now + bulk_memory;
}

void Pace::note_silence(Time now) {
  const std::scoped_lock guard(mutex_);
  suspect_until_ = std::max(suspect_until_, now + silence_memory);
}

std::optional<Duration> Pace::patience() const {
  const std::scoped_lock guard(mutex_);
  return habit_ ? std::optional(std::max(least_patience(), *habit_ * slow_factor)) : std::nullopt;
}

bool Pace::is_far() const {
  const std::scoped_lock guard(mutex_);
  return habit_ > far_habit;
}

bool Pace::exceeds_habit(Duration latency, Time now) const {
  return habit_ && now >= bulk_until_ &&
         latency > std::max(*habit_ * slow_factor, *habit_ + slow_margin);
}

bool Pace::is_slow(Duration latency, Time now) const {
  const std::scoped_lock guard(mutex_);
  return exceeds_habit(latency, now);
}

bool Pace::has_been_slow(Time now) const {
  const std::scoped_lock guard(mutex_);
  return slow_since_ && now >= *slow_since_ + slow_period;
}

bool Pace::is_prompt(Time now) const {
  const std::scoped_lock guard(mutex_);
  return now >= suspect_until_;
}

}  // namespace keyway
