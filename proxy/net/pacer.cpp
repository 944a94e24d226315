#include "proxy/net/pacer.hpp"

#include <algorithm>

namespace keyway {
namespace {

/// With fewer, requests do not queue anywhere, and a pause would be a large part of their time.
constexpr std::size_t many_clients = 10;
/// A turn that has heard from this many has enough for its writes.
constexpr std::uint64_t enough_arrivals = 16;
constexpr unsigned longest_backoff = 64;

}  // namespace

bool Pacer::should_pause() {
  if (std::exchange(has_decided_, true) || demand_.busy_clients < many_clients ||
      demand_.arrivals - before_turn_ >= enough_arrivals) {
    return false;
  }
  if (to_skip_ > 0) {
    --to_skip_;
    return false;
  }
  before_pause_ = demand_.arrivals;
  counters_.add(Count::write_pauses);
  return true;
}

void Pacer::resume() {
  const bool was_in_vain = demand_.arrivals == before_pause_;
  to_skip_ = was_in_vain ? backoff_ : 0;
  backoff_ = was_in_vain ? std::min(2 * backoff_ + 1, longest_backoff) : backoff_ / 2;
}

bool Pacer::should_let_replies_gather() {
  if (demand_.busy_clients < many_clients) {
    return false;
  }
  counters_.add(Count::read_pauses);
  return true;
}

void Pacer::end_turn() {
  before_turn_ = demand_.arrivals;
  has_decided_ = false;
}

}  // namespace keyway
