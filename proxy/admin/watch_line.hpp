#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

namespace keyway::admin {

/// One line of /api/watch, field for field. Every string is printable ASCII.
struct WatchLine {
  /// If it is not zero, the line is no request, and says how many the watcher was too slow for.
  std::uint64_t lost = 0;
  std::string time;
  std::string client;
  std::string command;
  std::string key;
  std::size_t size = 0;
  std::string outcome;
  std::string server;
  double latency_ms = 0;
  /// Where the time went, if much of it went anywhere but to `server`.
  std::string detail;
};

}  // namespace keyway::admin
