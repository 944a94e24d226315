#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <mutex>
#include <set>
#include <span>

#include "common/counters.hpp"
#include "proxy/upstream/census.hpp"

namespace keyway {

/// What one listener's `stats` has to remember so that its counters never fall, but by its own
/// `stats reset`. Any thread may use it.
class StatsLedger {
 public:
  /// The process's own figures.
  struct Own {
    std::array<std::uint64_t, count_kinds> counts{};
    StoreStats store;
  };

  void reset(const Own& present);
  Own since_reset(Own present) const;

  /// Gives the levels of the servers that have answered, and counters that also keep what a server
  /// had counted before it went down, restarted or left. `servers` are all that the listener has.
  StoreStats add_up(std::span<const Census::Answer> answers, const std::set<ServerId>& servers,
                    Time now);
  /// Adds the store's figures. Its counters stay in once a route has led to it.
  void add_store(StoreStats& total, const StoreStats& store, bool is_reached);

 private:
  struct Latest {
    StoreStats items;
    Time heard;
  };

  mutable std::mutex mutex_;
  Own baseline_;
  std::map<ServerId, Latest> latest_;
  /// Its levels are zero.
  StoreStats counted_;
  bool has_reached_store_ = false;
};

}  // namespace keyway
