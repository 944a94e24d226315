#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>

#include "common/clock.hpp"
#include "routing/config/config.hpp"

namespace keyway {

/// Whether one server answers, as all workers see it. While it does, they only read from here.
class Health {
 public:
  /// Called when it goes down.
  using Listener = std::function<void(Time)>;

  explicit Health(std::string address, Listener on_loss = {})
      : address_(std::move(address)), on_loss_(std::move(on_loss)) {}

  bool up() const { return up_.load(); }
  /// How often it has gone down.
  std::uint32_t outages() const { return outages_.load(); }
  /// Why it last did.
  std::string cause() const;

  void answered() {
    if (stalls_.load(std::memory_order_relaxed) != 0) {
      stalls_.store(0, std::memory_order_relaxed);
    }
  }

  /// A request sent at `sent` got no answer. Requests that were already waiting when the last stall
  /// was counted belong to that one.
  void stalled(Time sent, Time now, std::string_view cause, const config::Health& settings);
  void refused(Time now, std::string_view cause, const config::Health& settings);

  /// Whether it has stalled again and again with answers in between.
  bool keeps_stalling(const config::Health& settings) const;
  /// Takes it down until it is steady.
  void take_out(Time now, std::string_view cause, const config::Health& settings);
  /// A probe was answered after `latency`, or not at all. False if that `is_slow`, or if the server
  /// was taken out and has not yet been prompt for long enough.
  bool probed(Time now, std::optional<Duration> latency, const config::Upstream& settings,
              bool is_slow = false);
  /// It has stalled since its last answer.
  bool has_stalled() const { return stalls_.load() != 0; }
  /// True if it was down.
  bool recovered();

  /// True for one caller each time that a probe is due.
  bool claim_probe(Time now, const config::Health& settings);
  Time next_probe() const;
  /// Makes one due, because the server is likely to be back.
  void probe_now();

 private:
  void go_down(Time now, std::string_view cause, const config::Health& settings);

  std::string address_;
  Listener on_loss_;
  std::atomic<bool> up_{true};
  std::atomic<std::uint32_t> stalls_{0};
  std::atomic<std::uint32_t> outages_{0};

  mutable std::mutex mutex_;
  Time last_stall_;
  /// The separate stalls since it was last steady, and when it was last seen not to be.
  std::uint32_t lapses_ = 0;
  Time unsteady_at_;
  /// Set while it is taken out: the least latency of a probe since.
  std::optional<Duration> quickest_;
  Time next_probe_;
  Duration backoff_{};
  std::string cause_;
};

}  // namespace keyway
