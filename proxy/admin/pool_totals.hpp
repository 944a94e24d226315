#pragma once

#include <array>
#include <cstdint>
#include <string>

#include "proxy/upstream/fleet.hpp"

namespace keyway::admin {

/// A pool's meters, summed over the workers. See PoolMeter.
struct PoolTotals {
  PoolTotals(const Fleet& fleet, const std::string& pool) {
    for (const auto& meter : fleet.meters(pool)) {
      requests += meter->requests.value();
      hits += meter->hits.value();
      misses += meter->misses.value();
      for (std::size_t fault = 0; fault < errors.size(); ++fault) {
        errors[fault] += meter->errors[fault].value();
      }
      for (std::size_t bucket = 0; bucket < latencies.size(); ++bucket) {
        latencies[bucket] += meter->latencies[bucket].value();
      }
      latency += Duration(meter->latency_nanoseconds.value());
    }
  }

  std::uint64_t requests = 0;
  std::uint64_t hits = 0;
  std::uint64_t misses = 0;
  std::array<std::uint64_t, fault_kinds> errors{};
  std::array<std::uint64_t, PoolMeter::latency_buckets> latencies{};
  std::chrono::duration<double> latency{};
};

}  // namespace keyway::admin
