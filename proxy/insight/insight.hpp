#pragma once

#include <cstddef>
#include <mutex>
#include <vector>

#include "proxy/insight/clients.hpp"
#include "proxy/insight/largest_values.hpp"
#include "proxy/insight/latencies.hpp"
#include "proxy/insight/ranking.hpp"
#include "proxy/insight/slow_log.hpp"
#include "proxy/insight/watch.hpp"

/// What the clients are asking for: who, which keys, and how long it takes.
namespace keyway::insight {

/// What one worker has seen. Only that worker adds to it.
struct alignas(64) Digest {
  Latencies latencies;
  Clients clients;

  /// Guards what follows. The worker takes it only for the requests that it looks at.
  std::mutex mutex;
  Ranking<Key> keys;
  Ranking<Key> prefixes;
  Ranking<Peer> hosts;
  Ranking<Peer> connections;
  LargestValues largest;
};

/// What all workers have seen. Any thread may ask. Each list has the busiest or largest first.
class Insight {
 public:
  /// `fleet` outlives it.
  Insight(std::size_t workers, const Fleet& fleet) : slow(fleet), digests_(workers) {}

  Digest& digest(std::size_t worker) { return digests_[worker]; }

  std::vector<Ranked<Key>> keys(Time now);
  /// The empty one stands for the keys that have none.
  std::vector<Ranked<Key>> prefixes(Time now);
  std::vector<Ranked<Peer>> hosts(Time now);
  std::vector<Ranked<Peer>> connections(Time now);
  std::vector<LargeValue> largest();
  std::vector<ClientReport> clients();
  LatencyTotals latencies() const;

  /// For `stats reset`.
  void reset();

  SlowLog slow;
  Watchers watchers;

 private:
  std::vector<Digest> digests_;
};

}  // namespace keyway::insight
