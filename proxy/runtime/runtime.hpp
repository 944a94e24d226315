#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "common/counters.hpp"
#include "common/store/headroom.hpp"
#include "common/store/store.hpp"
#include "proxy/insight/insight.hpp"
#include "proxy/runtime/refreshes.hpp"
#include "proxy/runtime/stats_ledger.hpp"
#include "proxy/upstream/fleet.hpp"
#include "routing/core/key_lock.hpp"
#include "routing/core/lags.hpp"
#include "routing/core/write_clock.hpp"
#include "routing/plan.hpp"

namespace keyway {

/// A value that one thread replaces and others copy.
template <typename T>
class Guarded {
 public:
  T get() const {
    const std::scoped_lock guard(mutex_);
    return value_;
  }
  void set(T value) {
    const std::scoped_lock guard(mutex_);
    std::swap(value_, value);
  }

 private:
  mutable std::mutex mutex_;
  T value_{};
};

struct ReloadHistory {
  std::uint64_t applied = 0;
  /// Wholly, or for a setting that needs a restart.
  std::uint64_t refused = 0;
  /// Of the latest attempt: zero if there was none, and no errors if it was applied.
  Time last;
  std::vector<std::string> errors;
};

/// The state of the whole process, which outlasts reloads. Any thread may use it.
struct Runtime {
  using Totals = std::array<std::uint64_t, count_kinds>;

  /// `seed` is random. Throws std::runtime_error if the journal's file cannot be used.
  Runtime(const config::Config& config, std::size_t workers, Time now, std::uint64_t seed);

  /// Makes it the present plan, which the workers are then to be given.
  void adopt(const std::shared_ptr<const Plan>& next, Time now);

  /// Over all threads, by Count.
  Totals totals() const;

  /// One for each worker, then one for the thread that accepts clients.
  std::vector<Counters> counters;
  KeyLocks locks;
  Lags lags;
  /// These two are set before any client is served. The store can be older than the process.
  Time started;
  Time store_began;
  /// Tells this process from the others of its fleet.
  std::uint64_t identity;
  std::size_t worker_count;
  Store store;
  Headroom headroom{store, worker_count};
  WriteClock write_clock;
  Fleet fleet;
  insight::Insight insight;

  std::atomic<std::size_t> connections{0};
  /// Clients are being accepted.
  std::atomic<bool> ready{false};
  Guarded<std::shared_ptr<const Plan>> plan;
  /// The sockets that accept clients. They have no peers.
  Guarded<std::vector<insight::Origin>> listening;
  Guarded<ReloadHistory> reloads;
  Refreshes refreshes;
  std::atomic<std::uint64_t> upgrades{0};
  std::atomic<std::uint64_t> upgrades_refused{0};
  /// One for each listener. Metrics ignore them, and so never fall.
  std::vector<StatsLedger> ledgers;
};

}  // namespace keyway
