#pragma once

#include <atomic>
#include <cstddef>
#include <limits>
#include <mutex>

#include "common/buffer/transit.hpp"
#include "common/store/store.hpp"

namespace keyway {

/// Keeps a process that is only a cache within a fifth above its store's size. Data in transit has
/// what the program leaves of that fifth, and takes any more out of the store. Any thread may use
/// it, holding no lock of the store's.
class Headroom {
 public:
  Headroom(Store& store, std::size_t workers) : store_(store), workers_(workers) {}

  /// Until then, and for a router, it limits nothing.
  void set_is_cache(bool is_cache);

  /// Call it whenever the memory in transit may have grown. True if `budget` may have changed.
  bool cover(Time now) {
    return transit::resident() > covered_.load(std::memory_order_relaxed) && widen(now);
  }
  /// Gives the store back what has not been needed since the last call. Call it once a second.
  void narrow(Time now);

  /// The most that may be in transit for now.
  std::size_t budget() const;
  /// While a worker has more than this in transit or on loan, its clients get no replies ahead of
  /// their sockets. The rest is for what is under way by then, and for the reply that each client
  /// may still have, so that reads take nothing from the store.
  std::size_t worker_share() const { return spare_ / 4 / workers_; }

 private:
  static constexpr std::size_t unlimited = std::numeric_limits<std::size_t>::max();

  bool widen(Time now);
  void set_aside_for(std::size_t resident, Time now);

  Store& store_;
  std::size_t workers_;
  /// What data in transit may take without the store's help, and with what that has set aside.
  std::atomic<std::size_t> spare_ = unlimited;
  std::atomic<std::size_t> covered_ = unlimited;
  std::mutex mutex_;
};

}  // namespace keyway
