#pragma once

#include <atomic>
#include <chrono>
#include <optional>
#include <string_view>

#include "common/clock.hpp"
#include "common/protocol/release.hpp"

namespace keyway {

/// The version that a server last gave, and when to ask it again. Any thread may use it.
class KnownRelease {
 public:
  std::optional<Release> get() const {
    const Release release = release_.load();
    return release != Release{} ? std::optional(release) : std::nullopt;
  }

  void heard(std::string_view version, Time now) {
    release_ = Release::parse(version).value_or(Release{});
    asked_ = now;
    stop_waiting();
  }

  /// The server has given no version. What it said before stands.
  void stop_waiting() { awaited_until_ = Time::min(); }

  /// Whether it is for the caller to ask now. A server that has hung up may have been replaced.
  bool claim_question(Time now, Time hung_up) {
    Time asked = asked_.load();
    if ((asked != Time{} && hung_up <= asked && now < asked + lifetime) ||
        !asked_.compare_exchange_strong(asked, now)) {
      return false;
    }
    Time unasked = Time::max();
    awaited_until_.compare_exchange_strong(unasked, now + patience);
    return true;
  }

  /// Only the first answer is waited for, and not for long.
  bool is_awaited(Time now) const { return now < awaited_until_.load(); }

 private:
  static constexpr std::chrono::milliseconds patience{250};
  static constexpr std::chrono::minutes lifetime{10};

  std::atomic<Release> release_{};
  std::atomic<Time> asked_{};
  std::atomic<Time> awaited_until_{Time::max()};
};

}  // namespace keyway
