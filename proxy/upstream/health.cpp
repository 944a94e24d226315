#include "proxy/upstream/health.hpp"

#include <algorithm>

#include "common/log.hpp"
#include "common/protocol/key.hpp"

namespace keyway {
namespace {

constexpr std::chrono::seconds longest_backoff{2};
constexpr std::uint32_t fewest_lapses = 3;

}  // namespace

std::string Health::cause() const {
  const std::scoped_lock guard(mutex_);
  return cause_;
}

void Health::stalled(Time sent, Time now, std::string_view cause, const config::Health& settings) {
  const std::scoped_lock guard(mutex_);
  if (sent < last_stall_) {
    return;
  }
  const std::uint32_t earlier = stalls_.fetch_add(1);
  if (earlier == 0) {
    lapses_ = sent < unsteady_at_ + settings.steady ? lapses_ + 1 : 1;
  }
  last_stall_ = unsteady_at_ = now;
  if (earlier + 1 >= settings.failures) {
    go_down(now, cause, settings);
  } else if (up()) {
    log::warning("server " + address_ + ": " + log::printable(cause));
  }
}

void Health::refused(Time now, std::string_view cause, const config::Health& settings) {
  const std::scoped_lock guard(mutex_);
  go_down(now, cause, settings);
}

bool Health::keeps_stalling(const config::Health& settings) const {
  const std::scoped_lock guard(mutex_);
  return !quickest_ && lapses_ >= std::max(settings.failures, fewest_lapses);
}

void Health::take_out(Time now, std::string_view cause, const config::Health& settings) {
  const std::scoped_lock guard(mutex_);
  quickest_ = Duration::max();
  lapses_ = 0;
  go_down(now, cause, settings);
}

bool Health::probed(Time now, std::optional<Duration> latency, const config::Upstream& settings,
                    bool is_slow) {
  const std::scoped_lock guard(mutex_);
  if (!quickest_) {
    unsteady_at_ = up() ? unsteady_at_ : now;
    next_probe_ = latency ? std::min(next_probe_, now + settings.health.probe) : next_probe_;
    return !is_slow;
  }
  if (latency) {
    quickest_ = std::min(*quickest_, *latency);
    // A pause between probes must not be long enough to hide a stall.
    backoff_ = {};
    next_probe_ = std::min(next_probe_, now + settings.health.probe);
  }
  // A stall that would have failed a request may have begun in the pause before the probe.
  const Duration delay =
      std::max<Duration>(Duration{settings.timeout} / 2, settings.timeout - settings.health.probe);
  if (!latency || is_slow || *latency > *quickest_ + delay) {
    unsteady_at_ = now;
  }
  return now >= unsteady_at_ + settings.health.steady;
}

void Health::go_down(Time now, std::string_view cause, const config::Health& settings) {
  if (!up()) {
    return;
  }
  ++outages_;
  up_ = false;
  cause_ = log::printable(cause);
  backoff_ = settings.probe;
  next_probe_ = now + backoff_;
  log::warning("server " + address_ + " is down: " + cause_);
  if (on_loss_) {
    on_loss_(now);
  }
}

bool Health::recovered() {
  const std::scoped_lock guard(mutex_);
  stalls_ = 0;
  quickest_.reset();
  const bool was_down = !up_.exchange(true);
  if (was_down) {
    log::info("server " + address_ + " is up");
  }
  return was_down;
}

bool Health::claim_probe(Time now, const config::Health& settings) {
  const std::scoped_lock guard(mutex_);
  if (now < next_probe_) {
    return false;
  }
  backoff_ = std::clamp<Duration>(backoff_ * 3 / 2, settings.probe,
                                  std::max<Duration>(longest_backoff, settings.probe));
  // Up to a quarter early, so that many keyways do not probe in step. The time is random enough.
  const auto noise = hash_bytes(std::to_string(now.time_since_epoch().count())) % 256;
  next_probe_ = now + backoff_ - backoff_ * static_cast<int>(noise) / 1024;
  return true;
}

void Health::probe_now() {
  const std::scoped_lock guard(mutex_);
  next_probe_ = {};
}

Time Health::next_probe() const {
  const std::scoped_lock guard(mutex_);
  return next_probe_;
}

}  // namespace keyway
