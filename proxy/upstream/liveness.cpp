#include "proxy/upstream/liveness.hpp"

#include <algorithm>

namespace keyway {

void Liveness::server_answered_elsewhere(Alarm& alarm) {
  if (silence_ == Silence::suspect) {
    silence_ = Silence::dead;
    // A server that has just resumed is about to answer here too.
    dead_from_ = scheduler_.now() + Duration{upstream_.timeout} / 8;
    alarm.ring_by(dead_from_);
  }
}

void Liveness::reset() {
  moved_ = replied_ = {};
  silence_ = Silence::normal;
  proven_ = false;
}

/// The time that a request spends behind the values of others is not its server's fault.
Time Liveness::deadline_of(Time sent) const {
  return std::min(std::max(sent, moved_) + upstream_.timeout, sent + upstream_.longest_wait());
}

Time Liveness::deadline_of(const PendingRequest& entry) const {
  const Time usual = deadline_of(entry.sent);
  return patience_ && entry.call != nullptr && entry.call->is_hasty()
             ? std::min(usual, std::max(entry.sent, moved_) + *patience_)
             : usual;
}

bool Liveness::is_working_since(Time sent) const {
  return replied_ > sent &&
         scheduler_.now() <
             moved_ + std::min<Duration>(upstream_.timeout, patience_.value_or(Duration::max()));
}

/// A silent connection is left only when a request on it would time out anyway, so a server that is
/// merely slow loses nothing.
Liveness::Finding Liveness::check_silence(Time sent, Alarm& alarm) {
  if (!proven_) {
    return Finding::nothing_new;
  }
  const Duration timeout = upstream_.timeout;
  const Time since = std::max(sent, moved_);
  const Time due =
      silence_ == Silence::dead ? std::max(dead_from_, since + timeout) : since + timeout / 2;
  if (scheduler_.now() < due) {
    alarm.ring_by(due);
  } else if (silence_ == Silence::normal) {
    silence_ = Silence::suspect;
    return Finding::silent;
  } else if (silence_ == Silence::dead) {
    proven_ = false;
    return Finding::dead;
  }
  return Finding::nothing_new;
}

}  // namespace keyway
