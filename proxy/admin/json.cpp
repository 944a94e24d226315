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
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot::HotKey, key, reads_per_second)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Snapshot, version, start_time, uptime_s, ready, workers,
                                   connections, traffic, memory, sharing, reloads, listeners,
                                   routes, pools, servers, hot_keys)

std::string snapshot_json(const Snapshot& snapshot) {
  return json(snapshot).dump() + '\n';
}

Snapshot parse_snapshot(std::string_view text) {
  try {
    json status = json::parse(text);
    // The first release does not give it.
    status.emplace("sharing", Snapshot::Sharing{});
    return status.get<Snapshot>();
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

std::string error_json(std::string_view cause) {
  return json{{"error", logging::printable_message(cause)}}.dump() + '\n';
}

}  // namespace keyway::admin
