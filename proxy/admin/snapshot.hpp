#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "common/clock.hpp"
#include "proxy/insight/viewer.hpp"

namespace keyway {
struct Runtime;
}

namespace keyway::admin {

/// What /api/status says, field for field. Every string is printable ASCII, and counts run from the
/// start of the process.
struct Snapshot {
  /// Keys that clients asked about.
  struct Traffic {
    std::uint64_t reads = 0;
    std::uint64_t writes = 0;
    std::uint64_t hits = 0;
    std::uint64_t misses = 0;
    std::uint64_t hot_hits = 0;
    std::uint64_t errors = 0;
  };
  struct Memory {
    std::uint64_t store_items = 0;
    std::uint64_t store_bytes = 0;
    std::uint64_t store_limit_bytes = 0;
    std::uint64_t buffer_bytes = 0;
    std::uint64_t journal_bytes = 0;
  };
  /// The journal that is shared with other processes. Without one there are no keepers.
  struct Sharing {
    std::size_t keepers = 0;
    std::size_t keepers_reached = 0;
    std::size_t open_logs = 0;
  };
  struct Reloads {
    std::uint64_t applied = 0;
    std::uint64_t refused = 0;
    /// Unix time, or zero if there was none.
    std::int64_t last_time = 0;
    std::vector<std::string> errors;
  };
  /// An edge of the route tree. `route` is an index into `routes`, where a named route comes once.
  struct Branch {
    std::string label;
    std::size_t route = 0;
  };
  struct Route {
    std::string type;
    /// The pool's name, or the settings that matter most.
    std::string detail;
    /// Under `routes` in the configuration, if it is there.
    std::string name;
    std::vector<Branch> children;
  };
  struct Pool {
    std::string name;
    std::uint64_t requests = 0;
    std::uint64_t hits = 0;
    std::uint64_t misses = 0;
    std::uint64_t errors = 0;
  };
  /// See ServerReport.
  struct Server {
    std::string pool;
    std::string name;
    std::string address;
    std::string state;
    std::string cause;
    std::uint64_t outages = 0;
    std::uint64_t journal_keys = 0;
    std::uint64_t requests = 0;
    std::uint64_t errors = 0;
    std::int64_t latency_us = 0;
  };
  struct HotKey {
    std::string key;
    double reads_per_second = 0;
    double writes_per_second = 0;
  };
  struct LargeValue {
    std::string key;
    std::size_t size = 0;
  };
  /// Over the last few seconds.
  struct Rates {
    double requests = 0;
    double hits = 0;
    double misses = 0;
    double bytes = 0;
    double errors = 0;
  };
  struct Prefix {
    /// With its delimiter. Empty for the keys that have none.
    std::string prefix;
    Rates per_second;
  };
  /// See BusyClient.
  struct Client {
    std::string address;
    bool within_host = false;
    Rates per_second;
  };
  struct SlowRequest {
    double age_s = 0;
    std::string client;
    std::string command;
    /// Masked, as in the log.
    std::string key;
    std::string outcome;
    std::string server;
    double latency_ms = 0;
    /// Where the time went.
    std::string detail;
  };
  struct Latency {
    /// Each count is of the requests that took less than its bound, and no less than the one
    /// before.
    std::vector<std::int64_t> bounds_us;
    std::vector<std::uint64_t> counts;
    std::int64_t slow_ms = 0;
    std::uint64_t slow_requests = 0;
  };

  std::string version;
  /// Unix time.
  std::int64_t start_time = 0;
  double uptime_s = 0;
  bool ready = false;
  std::size_t workers = 0;
  std::size_t connections = 0;
  Traffic traffic;
  Memory memory;
  Sharing sharing;
  Reloads reloads;
  /// Each is labelled with its address.
  std::vector<Branch> listeners;
  std::vector<Route> routes;
  std::vector<Pool> pools;
  /// Those that are not up come first.
  std::vector<Server> servers;
  /// Some listener's keys are masked, here and in the prefixes.
  bool keys_masked = false;
  std::vector<HotKey> hot_keys;
  std::vector<LargeValue> largest_values;
  std::vector<Prefix> prefixes;
  std::vector<Client> clients;
  /// Newest first.
  std::vector<SlowRequest> slow_requests;
  Latency latency;
};

Snapshot take_snapshot(Runtime& runtime, const insight::Viewer& viewer, Time now);

}  // namespace keyway::admin
