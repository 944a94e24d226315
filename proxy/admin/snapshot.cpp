#include "proxy/admin/snapshot.hpp"

#include <algorithm>
#include <numeric>

#include "common/buffer/transit.hpp"
#include "proxy/admin/snapshot_traffic.hpp"
#include "proxy/runtime/logging.hpp"
#include "proxy/runtime/runtime.hpp"
#include "proxy/stats/reports.hpp"
#include "routing/config/route.hpp"

namespace keyway::admin {
namespace {

Snapshot::Traffic traffic_of(const Runtime::Totals& totals) {
  const auto sum = [&](auto... counts) { return (totals[static_cast<std::size_t>(counts)] + ...); };
  using enum Count;
  return {.reads = sum(cmd_get),
          .writes = sum(cmd_set, cmd_touch, delete_hits, delete_misses, incr_hits, incr_misses,
                        decr_hits, decr_misses),
          .hits = sum(get_hits),
          .misses = sum(get_misses),
          .hot_hits = sum(hot_hits),
          .errors = sum(server_errors)};
}

Snapshot::Memory memory_of(Runtime& runtime, Time now) {
  const StoreStats store = runtime.store.stats(now);
  return {.store_items = store.curr_items,
          .store_bytes = store.bytes,
          .store_limit_bytes = store.limit_maxbytes,
          .buffer_bytes = transit::in_use(),
          .journal_bytes = runtime.fleet.journal().stats().bytes};
}

Snapshot::Reloads reloads_of(ReloadHistory history) {
  std::ranges::transform(history.errors, history.errors.begin(), logging::printable_message);
  return {.applied = history.applied,
          .refused = history.refused,
          .last_time = unix_seconds(history.last),
          .errors = std::move(history.errors)};
}

Snapshot::Pool pool_of(const Fleet& fleet, const std::string& name) {
  const PoolTotals totals = fleet.totals(name);
  return {.name = log::printable(name),
          .requests = totals.requests,
          .hits = totals.hits,
          .misses = totals.misses,
          .errors = std::reduce(totals.errors.begin(), totals.errors.end())};
}

Snapshot::Server server_of(const ServerReport& report) {
  return {.pool = log::printable(report.pool),
          .name = log::printable(report.name),
          .address = log::printable(report.address),
          .state = std::string(name_of(report.condition)),
          .cause = logging::printable_message(report.cause),
          .outages = report.outages,
          .journal_keys = report.journal_depth,
          .requests = report.requests,
          .errors = report.errors,
          .latency_us = std::chrono::ceil<std::chrono::microseconds>(report.latency).count()};
}

std::vector<Snapshot::Server> worst_first(const std::vector<ServerReport>& reports) {
  using enum ServerCondition;
  std::vector<Snapshot::Server> servers;
  for (const ServerCondition condition : {down, held, behind, drained, departed, up}) {
    for (const ServerReport& report : reports) {
      if (report.condition == condition) {
        servers.push_back(server_of(report));
      }
    }
  }
  return servers;
}

/// Adds each route to a snapshot's list once, as it is reached.
class RouteLister {
 public:
  RouteLister(const config::Config& config, std::vector<Snapshot::Route>& routes)
      : routes_(routes) {
    for (const auto& [name, route] : config.routes) {
      names_.emplace(route.get(), name);
    }
  }

  Snapshot::Branch branch(std::string_view label, const config::Route& route) {
    if (!indexes_.contains(&route)) {
      routes_.push_back(describe(route));
      indexes_[&route] = routes_.size() - 1;
    }
    return {log::printable(label), indexes_[&route]};
  }

 private:
  Snapshot::Route describe(const config::Route& route) {
    Snapshot::Route described{.type = std::string(route.type.name),
                              .name = log::printable(names_[&route])};
    for (const config::Shown& each : route.shown) {
      if (each.child) {
        described.children.push_back(branch(each.phrase, *each.child));
      } else if (!each.phrase.empty()) {
        described.detail.append(described.detail.empty() ? "" : ", ")
            .append(log::printable(each.phrase));
      }
    }
    return described;
  }

  std::vector<Snapshot::Route>& routes_;
  std::map<const config::Route*, std::string_view> names_;
  std::map<const config::Route*, std::size_t> indexes_;
};

}  // namespace

Snapshot take_snapshot(Runtime& runtime, const insight::Viewer& viewer, Time now) {
  const std::shared_ptr<const Plan> plan = runtime.plan.get();
  const Fleet::Sharing& sharing = runtime.fleet.sharing;
  Snapshot snapshot{.version = KEYWAY_VERSION,
                    .start_time = unix_seconds(runtime.started),
                    .uptime_s = std::chrono::duration<double>(now - runtime.started).count(),
                    .ready = runtime.ready,
                    .workers = runtime.worker_count,
                    .connections = runtime.connections,
                    .traffic = traffic_of(runtime.totals()),
                    .memory = memory_of(runtime, now),
                    .sharing = {sharing.keepers, sharing.keepers_reached, sharing.open_logs},
                    .reloads = reloads_of(runtime.reloads.get()),
                    .servers = worst_first(report_servers(runtime))};
  RouteLister routes(*plan->config, snapshot.routes);
  for (const config::Listener& listener : plan->config->listeners) {
    snapshot.listeners.push_back(routes.branch(listener.address.text(), *listener.route));
  }
  for (const auto& [name, pool] : plan->config->pools) {
    snapshot.pools.push_back(pool_of(runtime.fleet, name));
  }
  add_traffic(snapshot, runtime, viewer, now);
  return snapshot;
}

}  // namespace keyway::admin
