#include "proxy/upstream/health.hpp"

#include <algorithm>

#include "common/log.hpp"
#include "common/protocol/key.hpp"

namespace keyway {
namespace {

constexpr std::chrono::seconds longest_backoff{2};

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
  last_stall_ = now;
  if (stalls_.fetch_add(1) + 1 >= settings.failures) {
    go_down(now, cause, settings);
  } else if (up()) {
    log::warning("server " + address_ + ": " + log::printable(cause));
  }
}

void Health::refused(Time now, std::string_view cause, const config::Health& settings) {
  const std::scoped_lock guard(mutex_);
  go_down(now, cause, settings);
}

void Health::go_down(Time now, std::string_view cause, const config::Health& settings) {
  if (!up_.exchange(false)) {
    return;
  }
  ++outages_;
  cause_ = log::printable(cause);
  backoff_ = settings.probe;
  next_probe_ = now + backoff_;
  log::warning("server " + address_ + " is down: " + cause_);
}

bool Health::recovered() {
  const std::scoped_lock guard(mutex_);
  stalls_ = 0;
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
