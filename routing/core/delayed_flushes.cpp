#include "routing/core/delayed_flushes.hpp"

#include <algorithm>

namespace keyway {
namespace {

/// memcached takes this off the delay.
constexpr std::chrono::seconds head_start{1};
/// A further flush widens the nearest span.
constexpr std::size_t most_spans = 64;

}  // namespace

void DelayedFlushes::expect(Time due, Time now) {
  const Span added{due - head_start - server_clock_margin, due + server_clock_margin};
  const std::scoped_lock lock(mutex_);
  std::erase_if(spans_, [now](const Span& span) { return span.end <= now; });
  if (spans_.size() < most_spans) {
    spans_.push_back(added);
  } else {
    Span& nearest = *std::ranges::min_element(spans_, {}, [&](const Span& span) {
      return std::max(span.begin - added.begin, added.end - span.end);
    });
    nearest = {std::min(nearest.begin, added.begin), std::max(nearest.end, added.end)};
  }
  all_over_.store(std::max(all_over_.load(), added.end));
}

Time DelayedFlushes::earliest(Time now) const {
  Time earliest = Time::max();
  if (now < all_over_.load()) {
    const std::scoped_lock lock(mutex_);
    for (const Span& span : spans_) {
      earliest = now < span.end ? std::min(earliest, span.begin) : earliest;
    }
  }
  return earliest;
}

}  // namespace keyway
