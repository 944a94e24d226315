#pragma once

#include <mutex>
#include <optional>

#include "common/clock.hpp"

namespace keyway {

/// How promptly one server answers, against its own habit. It goes by the quickest reply of each
/// little while, which a backlog does not change. Any thread may use it.
class Pace {
 public:
  /// A connection that owes replies and has been silent for this long is looked into.
  static constexpr std::chrono::milliseconds first_look{100};

  /// For a reply that says nothing of the server unless it was prompt.
  void learn_habit(Duration latency);
  void note(Duration quickest, Time now);
  /// Large values are moving, and may hold everything up.
  void note_bulk(Time now);
  void note_silence(Time now);

  /// The silence after which a request should go elsewhere if it can. Nothing without a habit.
  std::optional<Duration> patience() const;
  static Duration least_patience();
  bool is_far() const;
  bool is_slow(Duration latency, Time now) const;
  bool has_been_slow(Time now) const;
  /// Unless it has lately been slow or silent.
  bool is_prompt(Time now) const;

 private:
  bool exceeds_habit(Duration latency, Time now) const;

  mutable std::mutex mutex_;
  std::optional<Duration> habit_;
  std::optional<Time> slow_since_;
  Time bulk_until_;
  Time suspect_until_;
};

}  // namespace keyway
