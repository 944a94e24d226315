#pragma once

#include <cstddef>
#include <mutex>
#include <vector>

#include "proxy/insight/sighting.hpp"
#include "routing/config/config.hpp"

namespace keyway::insight {

/// The slow requests of all workers. It logs them, and keeps the latest. Any thread may use it.
///
/// No two of its lines are the same, so it keeps itself to what the log allows for one message.
class SlowLog {
 public:
  static constexpr std::size_t kept = 20;

  /// `fleet` outlives it.
  explicit SlowLog(const Fleet& fleet) : fleet_(fleet) {}

  void note(const Sighting& request, const config::Monitoring& settings);
  /// Tells the log how many it has held back. Call it once a second.
  void tick(Time now);
  /// The same, before its time.
  void finish() { tick(Time::max()); }

  /// Newest first. Their keys are whole.
  std::vector<Sighting> latest() const;

 private:
  /// Whether it is to be logged.
  bool keep(const Sighting& request);

  const Fleet& fleet_;
  mutable std::mutex mutex_;
  std::vector<Sighting> ring_;
  std::size_t count_ = 0;
  std::size_t in_window_ = 0;
  Time window_end_;
};

}  // namespace keyway::insight
