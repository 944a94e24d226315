#pragma once

#include <cstddef>
#include <mutex>
#include <vector>

#include "proxy/insight/clients.hpp"
#include "proxy/insight/largest_values.hpp"
#include "proxy/insight/latencies.hpp"
#include "proxy/insight/ranking.hpp"
#include "proxy/insight/slow_log.hpp"
#include "proxy/insight/viewer.hpp"
#include "proxy/insight/watch.hpp"

/// What the clients are asking for: who, which keys, and how long it takes.
namespace keyway::insight {

/// What one worker has seen. Only that worker adds to it.
struct alignas(64) Digest {
  Latencies latencies;
  Clients clients;

  /// Guards what follows. The worker takes it only for the requests that it looks at.
  std::mutex mutex;
  Ranking<SeenKey> keys;
  Ranking<SeenKey> prefixes;
  Ranking<Peer> hosts;
  Ranking<Peer> connections;
  LargestValues largest;
};

struct SizedKey {
  Key key;
  std::size_t size = 0;
};

/// What all workers have seen. Any thread may ask. Each list has the busiest or largest first, and
/// only what its viewer may see.
class Insight {
 public:
  /// `fleet` outlives it.
  Insight(std::size_t workers, const Fleet& fleet) : slow(fleet), digests_(workers) {}

  Digest& digest(std::size_t worker) { return digests_[worker]; }

  std::vector<Ranked<Key>> keys(const Viewer& viewer, Time now);
  /// The empty one stands for the keys that have none.
  std::vector<Ranked<Key>> prefixes(const Viewer& viewer, Time now);
  std::vector<Ranked<Peer>> hosts(Time now);
  std::vector<Ranked<Peer>> connections(Time now);
  std::vector<SizedKey> largest(const Viewer& viewer);
  std::vector<ClientReport> clients(const Viewer& viewer);
  LatencyTotals latencies() const;

  /// For `stats reset`.
  void reset(const Viewer& viewer);

  SlowLog slow;
  Watchers watchers;

 private:
  std::vector<Digest> digests_;
};

}  // namespace keyway::insight
