#pragma once

#include <chrono>
#include <cstdint>

#include "common/clock.hpp"

namespace keyway {

/// An expiry time as the protocols write it: 0 is never, a negative number is already past, up to
/// 30 days is seconds from now, and anything larger is a Unix time.
struct Expiry {
  static constexpr std::chrono::seconds longest_relative = std::chrono::days{30};

  std::int64_t wire = 0;

  /// The expiry that leaves an item `remaining` to live.
  static Expiry after(std::chrono::seconds remaining, Time now) {
    if (remaining.count() <= 0) {
      return {-1};
    }
    return {remaining.count() + (remaining > longest_relative ? unix_seconds(wall_time(now)) : 0)};
  }

  constexpr bool never() const { return wire == 0; }

  /// The time to live that it gives, unless it is `never`. Zero or less is already past.
  std::chrono::seconds remaining(Time now) const {
    return std::chrono::seconds{
        wire > longest_relative.count() ? wire - unix_seconds(wall_time(now)) : wire};
  }

  /// This expiry, or `limit` from now if that is sooner.
  Expiry capped(std::chrono::seconds limit, Time now) const {
    return never() || remaining(now) > limit ? after(limit, now) : *this;
  }

  bool operator==(const Expiry&) const = default;
};

}  // namespace keyway
