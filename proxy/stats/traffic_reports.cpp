#include "proxy/stats/traffic_reports.hpp"

#include <algorithm>

#include "proxy/runtime/runtime.hpp"
#include "routing/hot/hot_tier.hpp"

namespace keyway {
namespace {

/// For a key to be hot, in a second: its requests, and enough samples that it is not chance.
constexpr double least_hot_requests = 25;
constexpr double least_hot_samples = 2;
constexpr std::size_t connections_a_host = 5;

}  // namespace

std::vector<BusyKey> hottest(Runtime& runtime, std::size_t count, const insight::Viewer& viewer,
                             Time now) {
  const std::shared_ptr<const Plan> plan = runtime.plan.get();
  double least = least_hot_requests;
  for (const auto& [path, tier] : plan->all<HotTier>()) {
    least = std::min<double>(least, tier->keys.least_hot_rate());
  }
  std::vector<BusyKey> found;
  for (const auto& [key, recent, total] : runtime.insight.keys(viewer, now)) {
    if (recent.requests >= least && recent.samples >= least_hot_samples && found.size() < count) {
      found.push_back({std::string(key.view()), recent.reads, recent.requests - recent.reads});
    }
  }
  return found;
}

std::vector<BusyClient> busiest_clients(Runtime& runtime, std::size_t hosts, Time now) {
  const std::vector<insight::Ranked<Peer>> connections = runtime.insight.connections(now);
  std::vector<BusyClient> found;
  for (const insight::Ranked<Peer>& host : runtime.insight.hosts(now)) {
    if (hosts-- == 0 || !is_active(host.recent)) {
      break;
    }
    std::vector<BusyClient> its;
    for (const insight::Ranked<Peer>& each : connections) {
      if (each.name.host() == host.name && each.name != host.name && is_active(each.recent) &&
          its.size() < connections_a_host) {
        its.push_back({each.name.text(), true, each.recent});
      }
    }
    if (its.size() == 1 && its.front().per_second.requests > 0.9 * host.recent.requests) {
      found.push_back({its.front().address, false, its.front().per_second});
    } else {
      found.push_back({host.name.text(), false, host.recent});
      found.insert(found.end(), its.begin(), its.end());
    }
  }
  return found;
}

}  // namespace keyway
