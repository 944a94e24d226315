#include "proxy/admin/metrics.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <charconv>
#include <fstream>
#include <functional>

#include "common/buffer/transit.hpp"
#include "common/log.hpp"
#include "proxy/runtime/runtime.hpp"
#include "proxy/stats/reports.hpp"
#include "routing/hot/hot_tier.hpp"

namespace keyway::admin {
namespace {

using Seconds = std::chrono::duration<double>;

std::string number(auto value) {
  std::array<char, 32> digits{};
  return {digits.data(), std::to_chars(digits.begin(), digits.end(), +value).ptr};
}

std::string label(std::string_view name, std::string_view bytes) {
  std::string text = std::string(name) + "=\"";
  for (const char byte : log::printable(bytes)) {
    if (byte == '\\' || byte == '"') {
      text += '\\';
    }
    text += byte;
  }
  return text + '"';
}

/// Things of one kind, each with its labels.
template <typename Item>
using Labelled = std::vector<std::pair<std::string, Item>>;

class Exposition {
 public:
  /// Starts a metric, to which the samples that follow belong.
  void family(std::string_view name, std::string_view type, std::string_view help) {
    name_ = std::string("keyway_").append(name);
    append({"# HELP ", name_, " ", help, "\n# TYPE ", name_, " ", type, "\n"});
  }
  /// It is a counter if its name ends in `_total`, and otherwise a gauge.
  void family(std::string_view name, std::string_view help) {
    family(name, name.ends_with("_total") ? "counter" : "gauge", help);
  }

  void sample(std::string_view labels, auto value, std::string_view suffix = "") {
    const bool bare = labels.empty();
    append({name_, suffix, bare ? "" : "{", labels, bare ? " " : "} ", number(value), "\n"});
  }

  void one(std::string_view name, std::string_view help, auto value) {
    family(name, help);
    sample("", value);
  }

  template <typename Item>
  void each(const Labelled<Item>& items, std::string_view name, std::string_view help, auto read) {
    family(name, help);
    for (const auto& [labels, item] : items) {
      sample(labels, std::invoke(read, item));
    }
  }

  std::string take() { return std::move(text_); }

 private:
  void append(std::initializer_list<std::string_view> parts) {
    for (const std::string_view part : parts) {
      text_ += part;
    }
  }

  std::string name_;
  std::string text_;
};

double seconds_of(const timeval& time) {
  return Seconds(std::chrono::seconds(time.tv_sec) + std::chrono::microseconds(time.tv_usec))
      .count();
}

void add_process(Exposition& out, const Runtime& runtime, const config::Limits& limits) {
  out.family("build_info", "Always 1, with the version as a label");
  out.sample(label("version", KEYWAY_VERSION), 1);
  out.one("start_time_seconds", "When the process started", unix_seconds(runtime.started));
  out.one("ready", "1 while clients are being accepted", runtime.ready.load());
  out.one("workers", "Worker threads", runtime.worker_count);
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  out.one("cpu_seconds_total", "Processor time, user and system",
          seconds_of(usage.ru_utime) + seconds_of(usage.ru_stime));
  if (long mapped = 0, resident = 0; std::ifstream("/proc/self/statm") >> mapped >> resident) {
    out.one("resident_bytes", "Resident memory", resident * sysconf(_SC_PAGESIZE));
  }
  out.one("connections", "Open client connections", runtime.connections.load());
  out.one("connections_limit", "limits.max_connections", limits.max_connections);
  out.one("buffer_bytes", "Data in transit", transit::in_use());
  out.one("buffer_limit_bytes", "The budget for data in transit", limits.buffer_bytes);
}

void add_counts(Exposition& out, const Runtime::Totals& totals) {
  for (const CountInfo& info : describe_counts()) {
    out.one(std::string(info.name) + "_total", info.description,
            totals[static_cast<std::size_t>(info.count)]);
  }
}

using Buckets = std::array<std::uint64_t, PoolMeter::latency_buckets>;

void add_histogram(Exposition& out, const std::string& labels, const Buckets& buckets,
                   Seconds sum) {
  const std::string lead = labels.empty() ? "" : labels + ',';
  std::uint64_t count = 0;
  Seconds bound = PoolMeter::first_bound;
  for (const std::uint64_t& bucket : buckets) {
    const bool last = &bucket == &buckets.back();
    count += bucket;
    out.sample(lead + label("le", last ? "+Inf" : number(bound.count())), count, "_bucket");
    bound *= 2;
  }
  out.sample(labels, sum.count(), "_sum");
  out.sample(labels, count, "_count");
}

/// In the pools' buckets, each of which is several of its own.
void add_latencies(Exposition& out, const insight::LatencyTotals& latencies) {
  Buckets buckets{};
  for (std::size_t fine = 0; fine < latencies.buckets.size(); ++fine) {
    const Duration longest = insight::Latencies::bound(fine) - Duration{1};
    buckets[PoolMeter::bucket_of(longest)] += latencies.buckets[fine];
  }
  out.family("request_latency_seconds", "histogram", "From reading a request to having its reply");
  add_histogram(out, "", buckets, latencies.sum);
}

void add_reloads(Exposition& out, const ReloadHistory& history) {
  out.one("reloads_applied_total", "Reloads that took effect", history.applied);
  out.one("reloads_refused_total", "Reloads that were refused, wholly or in part", history.refused);
  out.one("last_reload_failed", "1 if the latest reload was refused, wholly or in part",
          !history.errors.empty());
  out.one("last_reload_time_seconds", "When a reload was last tried, or 0",
          unix_seconds(history.last));
}

void add_journal(Exposition& out, const Journal::Stats& stats, const config::Journal& settings) {
  out.one("journal_bytes", "Memory that the journal uses", stats.bytes);
  out.one("journal_limit_bytes", "Memory that the journal may use", settings.memory_bytes);
  out.one("journal_overflows_total", "Times that a server's journal overflowed", stats.overflows);
  out.one("journal_file_behind", "1 while the journal's file cannot be written", stats.file_behind);
}

void add_sharing(Exposition& out, const Fleet::Sharing& sharing) {
  out.one("journal_keepers", "Servers that keep the shared journal", sharing.keepers.load());
  out.one("journal_keepers_reached", "Those that answer", sharing.keepers_reached.load());
  out.one("journal_open_logs", "Servers with missed writes in the shared journal",
          sharing.open_logs.load());
}

void add_store(Exposition& out, const StoreStats& store) {
  out.one("store_items", "Items in the local store", store.curr_items);
  out.one("store_bytes", "Bytes of those items", store.bytes);
  out.one("store_allocated_bytes", "Memory that the local store holds", store.total_malloced);
  out.one("store_limit_bytes", "Memory that the local store may hold", store.limit_maxbytes);
  out.one("store_writes_total", "Items written to the local store", store.total_items);
  out.one("store_evictions_total", "Live items evicted from the local store", store.evictions);
  out.one("store_reclaimed_total", "Expired items reclaimed", store.reclaimed);
}

void add_hot_tiers(Exposition& out, const Plan& plan, Time now) {
  Labelled<StoreStats> tiers;
  for (const auto& [path, tier] : plan.all<HotTier>()) {
    tiers.emplace_back(label("route", path), tier->copies.stats(now));
  }
  out.each(tiers, "hot_items", "Copies that a hot route holds", &StoreStats::curr_items);
  out.each(tiers, "hot_bytes", "Bytes of those copies", &StoreStats::bytes);
  out.each(tiers, "hot_limit_bytes", "Memory that a hot route may hold",
           &StoreStats::limit_maxbytes);
}

void add_pools(Exposition& out, const Fleet& fleet, const config::Config& config) {
  Labelled<PoolTotals> pools;
  for (const auto& [name, pool] : config.pools) {
    pools.emplace_back(label("pool", name), fleet.totals(name));
  }
  out.each(pools, "pool_requests_total", "Requests given to the pool", &PoolTotals::requests);
  out.each(pools, "pool_hits_total", "Reads that found the key", &PoolTotals::hits);
  out.each(pools, "pool_misses_total", "Reads that did not find the key", &PoolTotals::misses);
  out.family("pool_errors_total", "Requests that failed, by cause");
  for (const auto& [labels, pool] : pools) {
    for (std::size_t fault = 1; fault < fault_kinds; ++fault) {
      out.sample(labels + ',' + label("cause", name_of(static_cast<Fault>(fault))),
                 pool.errors[fault]);
    }
  }
  out.family("pool_latency_seconds", "histogram", "From sending a request to its reply");
  for (const auto& [labels, pool] : pools) {
    add_histogram(out, labels, pool.latencies, pool.latency);
  }
}

void add_pool_sizes(Exposition& out, const config::Config& config,
                    const std::vector<ServerReport>& reports) {
  std::map<std::string_view, std::size_t> serving;
  for (const ServerReport& report : reports) {
    serving[report.pool] += report.condition == ServerCondition::up ? 1 : 0;
  }
  out.family("pool_servers_up", "Servers of the pool that are serving");
  for (const auto& [name, pool] : config.pools) {
    out.sample(label("pool", name), serving[name]);
  }
}

void add_servers(Exposition& out, const std::vector<ServerReport>& reports) {
  Labelled<const ServerReport*> servers;
  servers.reserve(reports.size());
  for (const ServerReport& report : reports) {
    servers.emplace_back(label("pool", report.pool) + ',' + label("server", report.name), &report);
  }
  out.each(servers, "server_up", "1 while the server is serving",
           [](const ServerReport* server) { return server->condition == ServerCondition::up; });
  out.family("server_state",
             "Always 1, with the state (up, down, held, behind, drained or departed) as a label");
  for (const auto& [labels, server] : servers) {
    out.sample(labels + ',' + label("address", server->address) + ',' +
                   label("state", name_of(server->condition)),
               1);
  }
  out.each(servers, "server_outages_total", "Times that it went down", &ServerReport::outages);
  out.each(servers, "server_requests_total", "Requests that it answered", &ServerReport::requests);
  out.each(servers, "server_failures_total", "Requests that failed on it", &ServerReport::errors);
  out.each(servers, "server_latency_seconds", "A recent mean of its latency",
           [](const ServerReport* server) { return Seconds(server->latency).count(); });
  out.each(servers, "server_journal_keys", "Keys to delete on it before it serves them again",
           &ServerReport::journal_depth);
  out.each(servers, "server_stand_in_keys", "Copies that it has taken in the present outages",
           &ServerReport::stand_ins);
}

}  // namespace

std::string metrics_text(Runtime& runtime, Time now) {
  const std::shared_ptr<const Plan> plan = runtime.plan.get();
  const config::Config& config = *plan->config;
  const std::vector<ServerReport> servers = report_servers(runtime);
  Exposition out;
  add_process(out, runtime, config.limits);
  add_counts(out, runtime.totals());
  add_latencies(out, runtime.insight.latencies());
  out.one("watchers", "Those who are watching requests", runtime.insight.watchers.count());
  add_reloads(out, runtime.reloads.get());
  out.one("upgrades_total", "Times that the process became another program",
          runtime.upgrades.load());
  out.one("upgrades_refused_total", "Upgrades that were refused or undone",
          runtime.upgrades_refused.load());
  add_journal(out, runtime.fleet.journal().stats(), config.journal);
  add_sharing(out, runtime.fleet.sharing);
  add_store(out, runtime.store.stats(now));
  add_hot_tiers(out, *plan, now);
  add_pools(out, runtime.fleet, config);
  add_pool_sizes(out, config, servers);
  add_servers(out, servers);
  return out.take();
}

}  // namespace keyway::admin
