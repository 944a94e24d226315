#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <chrono>
#include <cstddef>

#include "common/clock.hpp"
#include "common/counters.hpp"
#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"

namespace keyway {

/// One worker's counts of the requests that routes gave one pool.
struct alignas(64) PoolMeter {
  /// Bucket i holds latencies under 2^i times this, and the last holds the rest.
  static constexpr std::chrono::microseconds first_bound{64};
  static constexpr std::size_t latency_buckets = 17;

  static std::size_t bucket_of(Duration latency) {
    const std::size_t bucket = std::bit_width(static_cast<std::uint64_t>(latency / first_bound));
    return std::min(bucket, latency_buckets - 1);
  }

  void count(const Request& request, const Reply& reply) {
    requests.add();
    if (reply.failed()) {
      errors[static_cast<std::size_t>(reply.fault)].add();
    } else if (request.operation() == Operation::read) {
      (reply.ok() ? hits : misses).add();
    }
  }

  void time(Duration latency) {
    latencies[bucket_of(latency)].add();
    latency_nanoseconds.add(latency.count());
  }

  Counter requests;
  Counter hits;
  Counter misses;
  /// By Fault.
  std::array<Counter, fault_kinds> errors;
  /// Of the requests that were sent.
  std::array<Counter, latency_buckets> latencies;
  Counter latency_nanoseconds;
};

/// A pool's meters, summed over the workers.
struct PoolTotals {
  void add(const PoolMeter& meter) {
    requests += meter.requests.value();
    hits += meter.hits.value();
    misses += meter.misses.value();
    for (std::size_t fault = 0; fault < errors.size(); ++fault) {
      errors[fault] += meter.errors[fault].value();
    }
    for (std::size_t bucket = 0; bucket < latencies.size(); ++bucket) {
      latencies[bucket] += meter.latencies[bucket].value();
    }
    latency += Duration(meter.latency_nanoseconds.value());
  }

  std::uint64_t requests = 0;
  std::uint64_t hits = 0;
  std::uint64_t misses = 0;
  std::array<std::uint64_t, fault_kinds> errors{};
  std::array<std::uint64_t, PoolMeter::latency_buckets> latencies{};
  std::chrono::duration<double> latency{};
};

}  // namespace keyway
