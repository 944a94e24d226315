#include "routing/copying/early_answers.hpp"

#include "common/log.hpp"

namespace keyway {

bool EarlyAnswers::Write::may_trail() {
  const bool is_full = all_.bytes_ >= all_.most_bytes_;
  if (is_full && !std::exchange(was_held_back_, true)) {
    all_.context_.counters.add(Count::trailing_full);
    log::warning("too many writes are on their way to far places: new ones wait for all");
  }
  return !is_full && copying_.allowed(all_.context_.scheduler.now());
}

void EarlyAnswers::Write::trail(Route& place, const Request& write) {
  // About what the calls and coroutines take, for each place.
  constexpr std::size_t overhead = 3072;
  all_.context_.counters.add(Count::writes_trailing, weight_ == 0 ? 1 : 0);
  const std::size_t added = overhead + (weight_ == 0 ? write.value.size() : 0);
  weight_ += added;
  all_.bytes_ += added;
  // A `hot` route above must not answer from its copy meanwhile.
  if (all_.context_.write_clock.is_running()) {
    place.forget(write.key, Forget::hot_copies);
  }
}

}  // namespace keyway
