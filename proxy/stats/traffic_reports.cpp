#include "proxy/stats/traffic_reports.hpp"

#include <algorithm>

#include "proxy/insight/prefix.hpp"
#include "proxy/runtime/runtime.hpp"
#include "routing/hot/hot_tier.hpp"

namespace keyway {
namespace {

/// For a key to be hot, in a second: its requests, and enough samples that it is not chance.
constexpr double least_hot_requests = 25;
constexpr double least_hot_samples = 2;
constexpr std::size_t connections_a_host = 5;

std::string shown_key(std::string_view key, ShownKeys keys, const Plan& plan) {
  return keys == ShownKeys::whole ? std::string(key)
                                  : insight::masked(key, plan.config->monitoring.prefix_delimiter);
}

}  // namespace

std::vector<BusyKey> hottest(Runtime& runtime, std::size_t count, ShownKeys keys, Time now) {
  const std::shared_ptr<const Plan> plan = runtime.plan.get();
  std::vector<BusyKey> found;
  for (const auto& [path, tier] : plan->all<HotTier>()) {
    for (HotKey& hot : tier->keys.top(count, now)) {
      found.push_back({std::move(hot.key), hot.reads_per_second});
    }
  }
  for (const auto& [key, recent, total] : runtime.insight.keys(now)) {
    const double writes = recent.requests - recent.reads;
    if (const auto known = std::ranges::find(found, key.view(), &BusyKey::key);
        known != found.end()) {
      known->writes_per_second = writes;
    } else if (recent.requests >= least_hot_requests && recent.samples >= least_hot_samples) {
      found.push_back({shown_key(key.view(), keys, *plan), recent.reads, writes});
    }
  }
  std::ranges::sort(found, std::greater{}, [](const BusyKey& each) {
    return each.reads_per_second + each.writes_per_second;
  });
  found.resize(std::min(count, found.size()));
  return found;
}

std::vector<LargeKey> largest(Runtime& runtime, ShownKeys keys) {
  const std::shared_ptr<const Plan> plan = runtime.plan.get();
  std::vector<LargeKey> found;
  for (const insight::LargeValue& value : runtime.insight.largest()) {
    found.push_back({shown_key(value.key.view(), keys, *plan), value.size});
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
