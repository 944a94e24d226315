#include "proxy/upstream/traffic_tally.hpp"

namespace keyway {
namespace {

/// A server whose values come to this much each is sending large ones.
constexpr std::size_t bulky_value_bytes = 4096;

}  // namespace

void TrafficTally::report() {
  ServerState::Traffic& traffic = server_.traffic;
  traffic.errors += std::exchange(errors_, 0);
  traffic.stand_ins += std::exchange(stand_ins_, 0);
  if (replies_ != 0) {
    const Time now = scheduler_.now();
    if (std::exchange(value_bytes_, 0) >= replies_ * bulky_value_bytes) {
      server_.pace.note_bulk(now);
    }
    if (const Duration quickest = std::exchange(quickest_, Duration::max());
        quickest != Duration::max()) {
      server_.pace.note(quickest, now);
    }
    // The wait may have been in keyway, which a probe has no part in.
    if (server_.pace.has_been_slow(now) && server_.health.up()) {
      on_slow_();
    }
    traffic.latency = std::exchange(latency_, {}) / replies_;
    traffic.requests += std::exchange(replies_, 0);
  }
}

}  // namespace keyway
