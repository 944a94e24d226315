#include "proxy/admin/snapshot_traffic.hpp"

#include <cmath>

#include "common/log.hpp"
#include "proxy/insight/prefix.hpp"
#include "proxy/runtime/runtime.hpp"
#include "proxy/stats/traffic_reports.hpp"

namespace keyway::admin {
namespace {

constexpr std::size_t listed_hot_keys = 20;
constexpr std::size_t listed_prefixes = 20;
constexpr std::size_t listed_hosts = 10;

double hundredths(double value) {
  return std::round(100 * value) / 100;
}

Snapshot::Rates rates_of(const insight::Usage& usage) {
  return {.requests = hundredths(usage.requests),
          .hits = hundredths(usage.hits),
          .misses = hundredths(usage.misses),
          .bytes = hundredths(usage.bytes),
          .errors = hundredths(usage.errors)};
}

Snapshot::SlowRequest slow_request_of(const insight::Sighting& request, const Fleet& fleet,
                                      const config::Monitoring& settings, Time now) {
  const std::string_view key = request.key.view();
  return {
      .age_s = hundredths(std::chrono::duration<double>(now - request.time).count()),
      .client = request.client.text(),
      .command = std::string(request.command),
      .key = key.empty() ? "" : log::printable(insight::masked(key, settings)),
      .outcome = request.outcome_text(),
      .server = log::printable(request.server_text(fleet)),
      .latency_ms = hundredths(std::chrono::duration<double, std::milli>(request.latency).count()),
      .detail = log::printable(request.time_text(fleet))};
}

Snapshot::Latency latency_of(const Runtime& runtime, const config::Monitoring& settings) {
  const insight::LatencyTotals totals = runtime.insight.latencies();
  Snapshot::Latency latency{
      .counts = {totals.buckets.begin(), totals.buckets.end()},
      .slow_ms = settings.slow.count(),
      .slow_requests = runtime.totals()[static_cast<std::size_t>(Count::slow_requests)]};
  for (std::size_t bucket = 0; bucket < totals.buckets.size(); ++bucket) {
    latency.bounds_us.push_back(insight::Latencies::bound(bucket).count());
  }
  return latency;
}

}  // namespace

void add_traffic(Snapshot& snapshot, Runtime& runtime, const insight::Viewer& viewer, Time now) {
  const config::Monitoring settings = runtime.plan.get()->config->monitoring;
  snapshot.keys_masked = !viewer.sees_all_keys();
  for (const BusyKey& hot : hottest(runtime, listed_hot_keys, viewer, now)) {
    snapshot.hot_keys.push_back({log::printable(hot.key), std::round(hot.reads_per_second),
                                 std::round(hot.writes_per_second)});
  }
  for (const insight::SizedKey& large : runtime.insight.largest(viewer)) {
    snapshot.largest_values.push_back({log::printable(large.key.view()), large.size});
  }
  for (const insight::Ranked<Key>& each : runtime.insight.prefixes(viewer, now)) {
    if (is_active(each.recent) && snapshot.prefixes.size() < listed_prefixes) {
      snapshot.prefixes.push_back({log::printable(each.name.view()), rates_of(each.recent)});
    }
  }
  for (const BusyClient& client : busiest_clients(runtime, listed_hosts, now)) {
    snapshot.clients.push_back({client.address, client.within_host, rates_of(client.per_second)});
  }
  for (const insight::Sighting& request : runtime.insight.slow.latest()) {
    snapshot.slow_requests.push_back(slow_request_of(request, runtime.fleet, settings, now));
  }
  snapshot.latency = latency_of(runtime, settings);
}

}  // namespace keyway::admin
