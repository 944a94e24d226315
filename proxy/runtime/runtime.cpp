#include "proxy/runtime/runtime.hpp"

namespace keyway {

Runtime::Runtime(const config::Config& config, std::size_t workers, Time now, std::uint64_t seed)
    : counters(workers + 1),
      started(now),
      store_began(now),
      identity(seed),
      worker_count(workers),
      store({.memory_bytes = config.local.memory_bytes,
             .max_value_bytes = config.limits.max_value_bytes,
             .evict = config.local.evict}),
      fleet(config.journal),
      insight(workers, fleet),
      ledgers(config.listeners.size()) {}

void Runtime::adopt(const std::shared_ptr<const Plan>& next, Time now) {
  fleet.adopt(next, now);
  headroom.set_is_cache(next->config->pools.empty());
  plan.set(next);
}

Runtime::Totals Runtime::totals() const {
  Totals totals{};
  for (const Counters& thread : counters) {
    for (std::size_t index = 0; index < count_kinds; ++index) {
      totals[index] += thread.value(static_cast<Count>(index));
    }
  }
  return totals;
}

}  // namespace keyway
