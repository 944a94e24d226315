#include "proxy/stats/statistics.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>

#include "common/buffer/transit.hpp"
#include "common/log.hpp"
#include "common/protocol/release.hpp"
#include "proxy/runtime/runtime.hpp"
#include "proxy/stats/lines.hpp"
#include "proxy/stats/reports.hpp"
#include "proxy/stats/traffic_statistics.hpp"
#include "routing/config/route.hpp"

namespace keyway {
namespace {

std::string seconds_text(const timeval& time) {
  const std::string fraction = std::to_string(1'000'000 + time.tv_usec);
  return std::to_string(time.tv_sec) + "." + fraction.substr(1);
}

void add_process(Lines& lines, const Runtime& runtime, Release release, Time now) {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  lines.add("pid", getpid());
  // A router before this keyway takes a fresh uptime for proof that it has been emptied.
  lines.add("uptime", unix_seconds(now) - unix_seconds(runtime.store_began));
  lines.add("time", unix_seconds(wall_time(now)));
  lines.add("version", release.text());
  lines.add("keyway_version", KEYWAY_VERSION);
  lines.add("pointer_size", 8 * sizeof(void*));
  lines.add("rusage_user", seconds_text(usage.ru_utime));
  lines.add("rusage_system", seconds_text(usage.ru_stime));
  lines.add("max_connections", runtime.plan.get()->config->limits.max_connections);
  lines.add("curr_connections", runtime.connections.load());
  lines.add("connection_structures", runtime.connections.load());
  lines.add("accepting_conns", runtime.ready ? 1 : 0);
  lines.add("threads", runtime.worker_count);
}

void add_store(Lines& lines, const StoreStats& store) {
  lines.add("limit_maxbytes", store.limit_maxbytes);
  lines.add("hash_bytes", store.hash_bytes);
  lines.add("bytes", store.bytes);
  lines.add("curr_items", store.curr_items);
  lines.add("total_items", store.total_items);
  lines.add("get_expired", store.get_expired);
  lines.add("get_flushed", store.get_flushed);
  lines.add("expired_unfetched", store.expired_unfetched);
  lines.add("evicted_unfetched", store.evicted_unfetched);
  lines.add("evictions", store.evictions);
  lines.add("reclaimed", store.reclaimed);
}

/// `stats local` has all of the store's figures. Here there is room for a few: collectd reads no
/// more than 4 KiB.
void add_routing(Lines& lines, const Holdings& holdings, const StoreStats& store) {
  lines.add("servers", holdings.servers);
  lines.add("servers_counted", holdings.servers_counted);
  lines.add("local_limit_maxbytes", store.limit_maxbytes);
  lines.add("local_bytes", store.bytes);
  lines.add("local_curr_items", store.curr_items);
  lines.add("local_evictions", store.evictions);
}

void add_general(Lines& lines, Runtime& runtime, const Holdings& holdings,
                 const StatsLedger::Own& own, Time now) {
  add_process(lines, runtime, holdings.release, now);
  for (std::size_t index = 0; index < count_kinds; ++index) {
    lines.add(describe_counts()[index].name, own.counts[index]);
  }
  add_store(lines, holdings.items);
  if (!holdings.is_store_alone) {
    add_routing(lines, holdings, own.store);
  }
  lines.add("buffer_bytes", transit::in_use());
  const Journal::Stats journal = runtime.fleet.journal().stats();
  lines.add("journal_bytes", journal.bytes);
  lines.add("journal_overflows", journal.overflows);
  lines.add("journal_file_behind", journal.file_behind ? 1 : 0);
  lines.add("journal_keepers", runtime.fleet.sharing.keepers.load());
  lines.add("journal_keepers_reached", runtime.fleet.sharing.keepers_reached.load());
  lines.add("journal_open_logs", runtime.fleet.sharing.open_logs.load());
  const ReloadHistory reloads = runtime.reloads.get();
  lines.add("reloads", reloads.applied);
  lines.add("reloads_refused", reloads.refused);
  lines.add("upgrades", runtime.upgrades.load());
  lines.add("upgrades_refused", runtime.upgrades_refused.load());
}

/// memcached names one TCP port and one Unix socket: these are the first of each.
void add_listeners(Lines& lines, std::span<const config::Listener> listeners) {
  const auto is_unix = [](const config::Listener& each) { return each.address.is_unix(); };
  const auto tcp = std::ranges::find_if_not(listeners, is_unix);
  const auto local = std::ranges::find_if(listeners, is_unix);
  lines.add("tcpport", tcp != listeners.end() ? tcp->address.port : 0);
  lines.add("udpport", 0);
  lines.add("inter", tcp != listeners.end() ? as_word(tcp->address.host) : "NULL");
  lines.add("domain_socket", local != listeners.end() ? as_word(local->address.path) : "NULL");
}

void add_settings(Lines& lines, Runtime& runtime, std::size_t listener, const StoreStats& store) {
  const std::shared_ptr<const Plan> plan = runtime.plan.get();
  const config::Config* config = plan->config.get();
  lines.add("maxbytes", store.limit_maxbytes);
  lines.add("maxconns", config->limits.max_connections);
  add_listeners(lines, config->listeners);
  lines.add("evictions", config->local.evict ? "on" : "off");
  lines.add("num_threads", runtime.worker_count);
  if (const std::string& delimiter = config->monitoring.prefix_delimiter; !delimiter.empty()) {
    lines.add("stat_key_prefix", as_word(delimiter));
  }
  lines.add("cas_enabled", "yes");
  lines.add("binding_protocol", "auto-negotiate");
  lines.add("item_size_max", config->limits.max_value_bytes);
  lines.add("lru_crawler", "no");
  lines.add("flush_enabled", config->flush_all ? "yes" : "no");
  lines.add("dump_enabled",
            insight::lists_keys(*config, config->listeners[listener]) ? "yes" : "no");
  if (!plan->traits_of(*config->listeners[listener].route).pools.empty()) {
    lines.add("keyway_routes", "yes");
  }
  lines.add("idle_timeout", config->limits.idle_timeout.count());
}

/// All items show as class 1, which like memcached's is left out while it is empty.
void add_items(Lines& lines, const StoreStats& store) {
  if (store.curr_items == 0) {
    return;
  }
  lines.add("items:1:number", store.curr_items);
  lines.add("items:1:mem_requested", store.bytes);
  lines.add("items:1:evicted", store.evictions);
  lines.add("items:1:outofmemory", store.outofmemory);
  lines.add("items:1:reclaimed", store.reclaimed);
  lines.add("items:1:expired_unfetched", store.expired_unfetched);
  lines.add("items:1:evicted_unfetched", store.evicted_unfetched);
}

/// No cache uses every byte, so one that has run out of memory has none while it stays half full.
std::uint64_t free_bytes(const StoreStats& store) {
  const bool has_run_out = store.evictions != 0 || store.outofmemory != 0;
  const std::uint64_t unused = store.limit_maxbytes - std::min(store.bytes, store.limit_maxbytes);
  return has_run_out && unused < store.bytes ? 0 : unused;
}

/// A chunk is an item of the mean size, and a page is a mebibyte. Prometheus's exporter reports the
/// server as down if a class lacks the counts of commands.
void add_slabs(Lines& lines, const StoreStats& store, const Runtime::Totals& totals) {
  if (store.curr_items != 0) {
    const std::uint64_t chunk = std::max<std::uint64_t>(store.bytes / store.curr_items, 1);
    lines.add("1:chunk_size", chunk);
    lines.add("1:chunks_per_page", std::max<std::uint64_t>(config::mebibyte / chunk, 1));
    lines.add("1:total_pages", (store.bytes + config::mebibyte - 1) / config::mebibyte);
    const std::uint64_t free_chunks = free_bytes(store) / chunk;
    lines.add("1:total_chunks", store.curr_items + free_chunks);
    lines.add("1:used_chunks", store.curr_items);
    lines.add("1:free_chunks", free_chunks);
    lines.add("1:free_chunks_end", 0);
    for (const Count count :
         {Count::get_hits, Count::cmd_set, Count::delete_hits, Count::incr_hits, Count::decr_hits,
          Count::cas_hits, Count::cas_badval, Count::touch_hits}) {
      const auto index = static_cast<std::size_t>(count);
      lines.add(std::string("1:").append(describe_counts()[index].name), totals[index]);
    }
  }
  lines.add("active_slabs", store.curr_items != 0 ? 1 : 0);
  lines.add("total_malloced", store.total_malloced);
}

void add_servers(Lines& lines, Runtime& runtime) {
  for (const ServerReport& server : report_servers(runtime)) {
    const std::string stem = as_word(server.pool) + ":" + std::to_string(server.index) + ":";
    lines.add(stem + "name", as_word(server.name));
    lines.add(stem + "address", as_word(server.address));
    lines.add(stem + "state", name_of(server.condition));
    if (!server.cause.empty()) {
      lines.add(stem + "cause", log::printable(server.cause));
    }
    lines.add(stem + "journal_depth", server.journal_depth);
    lines.add(stem + "requests", server.requests);
    lines.add(stem + "errors", server.errors);
  }
}

}  // namespace

bool tells_of_holdings(std::string_view group) {
  return group.empty() || group == "items" || group == "slabs";
}

Reply statistics(Runtime& runtime, std::string_view group, const Holdings& holdings, Time now) {
  const auto viewer = insight::Viewer::client_of(*runtime.plan.get()->config, holdings.listener);
  const StatsLedger::Own present{runtime.totals(), runtime.store.stats(now)};
  const StatsLedger::Own own = runtime.ledgers[holdings.listener].since_reset(present);
  Lines lines;
  if (group.empty()) {
    add_general(lines, runtime, holdings, own, now);
  } else if (group == "settings") {
    add_settings(lines, runtime, holdings.listener, own.store);
  } else if (group == "items") {
    add_items(lines, holdings.items);
  } else if (group == "slabs") {
    add_slabs(lines, holdings.items, own.counts);
  } else if (group == "local") {
    add_store(lines, own.store);
  } else if (group == "servers") {
    add_servers(lines, runtime);
  } else if (group == "hotkeys") {
    add_hot_keys(lines, runtime, viewer, now);
  } else if (group == "largest") {
    add_largest_values(lines, runtime, viewer);
  } else if (group == "prefixes") {
    add_prefixes(lines, runtime, viewer, now);
  } else if (group == "conns") {
    add_connections(lines, runtime, viewer, now);
  } else if (group == "reset") {
    for (std::size_t listener = 0; listener < runtime.ledgers.size(); ++listener) {
      if (viewer.sees(listener)) {
        runtime.ledgers[listener].reset(present);
      }
    }
    runtime.insight.reset(viewer);
  } else {
    return Reply::of(Status::not_found);
  }
  return lines.reply();
}

}  // namespace keyway
