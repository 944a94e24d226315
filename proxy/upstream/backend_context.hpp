#pragma once

#include "common/counters.hpp"
#include "common/scheduler.hpp"
#include "proxy/net/transport.hpp"
#include "proxy/upstream/fleet.hpp"
#include "proxy/upstream/waits.hpp"
#include "routing/core/unique_ids.hpp"
#include "routing/core/write_clock.hpp"

namespace keyway {

/// What a worker lends its backends. It outlives them.
struct BackendContext {
  Scheduler& scheduler;
  Counters& counters;
  Dialer& dialer;
  Fleet& fleet;
  WriteClock& write_clock;
  Waits& waits;
  UniqueIds& ids;
  /// How many are under way. See Survey.
  std::size_t& surveys;
};

}  // namespace keyway
