#include "proxy/admin/json.hpp"

#include <nlohmann/json.hpp>

#include "proxy/runtime/logging.hpp"
#include "routing/core/route.hpp"

namespace keyway::admin {

using nlohmann::json;

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::Traffic, reads, writes, hits, misses, hot_hits, errors)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::Memory, store_items, store_bytes, store_limit_bytes,
                                   buffer_bytes, journal_bytes)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::Sharing, keepers, keepers_reached, open_logs)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::Reloads, applied, refused, last_time, errors)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::Branch, label, route)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::Route, type, detail, name, children)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::Pool, name, requests, hits, misses, errors)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::Server, pool, name, address, state, cause, outages,
                                   journal_keys, requests, errors, latency_us)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::HotKey, key, reads_per_second, writes_per_second)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::LargeValue, key, size)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::Rates, requests, hits, misses, bytes, errors)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::Prefix, prefix, per_second)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::Client, address, within_host, per_second)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::SlowRequest, age_s, client, command, key, outcome,
                                   server, latency_ms, detail)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::Latency, bounds_us, counts, slow_ms, slow_requests)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot, version, start_time, uptime_s, ready, workers,
                                   connections, traffic, memory, sharing, reloads, listeners,
                                   routes, pools, servers, keys_masked, hot_keys, largest_values,
                                   prefixes, clients, slow_requests, latency)

std::string snapshot_json(const Snapshot& snapshot) {
  return json(snapshot).dump() + '\n';
}

Snapshot parse_snapshot(std::string_view text) {
  try {
    return json::parse(text).get<Snapshot>();
  } catch (const json::exception&) {
    throw std::runtime_error("the answer is not keyway's status");
  }
}

std::string walk_json(std::string_view key, std::string_view operation, const Walk& walk) {
  json places = json::array();
  for (const Walk::Place& place : walk.places) {
    places.push_back({{"pool", log::printable(place.pool)},
                      {"server", log::printable(place.server)},
                      {"key", log::printable(place.key)}});
  }
  json steps = json::array();
  for (const Walk::Step& step : walk.steps) {
    steps.push_back({{"depth", step.depth}, {"text", log::printable(step.text)}});
  }
  const json answer{
      {"key", log::printable(key)}, {"op", operation}, {"places", places}, {"steps", steps}};
  return answer.dump() + '\n';
}

std::string watch_json(const WatchLine& line) {
  if (line.lost != 0) {
    return json{{"lost", line.lost}}.dump() + '\n';
  }
  // In the order in which people read them.
  nlohmann::ordered_json fields{{"time", line.time},       {"client", line.client},
                                {"command", line.command}, {"key", line.key},
                                {"size", line.size},       {"outcome", line.outcome},
                                {"server", line.server},   {"latency_ms", line.latency_ms}};
  if (!line.detail.empty()) {
    fields["detail"] = line.detail;
  }
  return fields.dump() + '\n';
}

WatchLine parse_watch_line(std::string_view text) {
  try {
    const json line = json::parse(text);
    if (line.contains("lost")) {
      return {.lost = line["lost"]};
    }
    const auto shown = [&line](const char* name) {
      return logging::printable_message(line.value(name, ""));
    };
    return {.time = shown("time"),
            .client = shown("client"),
            .command = shown("command"),
            .key = shown("key"),
            .size = line.at("size"),
            .outcome = shown("outcome"),
            .server = shown("server"),
            .latency_ms = line.at("latency_ms"),
            .detail = shown("detail")};
  } catch (const json::exception&) {
    throw std::runtime_error("the answer is not keyway's requests");
  }
}

std::string error_json(std::string_view cause) {
  return json{{"error", logging::printable_message(cause)}}.dump() + '\n';
}

}  // namespace keyway::admin
