#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

namespace keyway {

/// A count that one thread adds to and any thread reads. Adding is a plain load and store.
class Counter {
 public:
  void add(std::uint64_t amount = 1) { value_.store(value() + amount, std::memory_order_relaxed); }
  std::uint64_t value() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<std::uint64_t> value_{0};
};

/// What each worker counts. counters.cpp describes them.
enum class Count : std::uint8_t {
  total_connections,
  rejected_connections,
  cmd_get,
  cmd_set,
  cmd_flush,
  cmd_touch,
  cmd_meta,
  get_hits,
  get_misses,
  delete_misses,
  delete_hits,
  incr_misses,
  incr_hits,
  decr_misses,
  decr_hits,
  cas_misses,
  cas_hits,
  cas_badval,
  touch_hits,
  touch_misses,
  store_too_large,
  store_no_memory,
  auth_cmds,
  auth_errors,
  idle_kicks,
  bytes_read,
  bytes_written,
  listen_disabled_num,
  client_errors,
  server_errors,
  failed_read_misses,
  clients_dropped,
  budget_waits,
  reads_repeated,
  write_pauses,
  read_pauses,
  slow_requests,
  watch_lines_lost,
  failovers,
  rehashes,
  requests_forgone,
  repairs,
  resize_fills,
  shadow_copies,
  shadow_drops,
  rate_limited,
  hot_hits,
  hot_fetches,
  hot_shared_fetches,
  server_retries,
  connections_starved,
  merging_paused,
  addresses_refused,
  writes_undecided,
  hedged_reads,
  writes_trailing,
  trailing_full,
  chunked_writes,
  chunks_lost,
  replicas_settled,
  copies_undone,
  checks_skipped,
  marks_failed,
  journal_shared,
  journal_unshared,
  journal_own_requests,
  journal_logs_lost,
  journal_unvetted,
  journal_flushes,
  journal_replays,
};

inline constexpr std::size_t count_kinds = static_cast<std::size_t>(Count::journal_replays) + 1;

struct CountInfo {
  Count count;
  /// Its name in `stats`, which is memcached's where memcached has one.
  std::string_view name;
  std::string_view description;
};

/// In the order of `Count`.
std::span<const CountInfo, count_kinds> describe_counts();

/// One worker's counts, on cache lines of their own.
class alignas(64) Counters {
 public:
  void add(Count count, std::uint64_t amount = 1) {
    counters_[static_cast<std::size_t>(count)].add(amount);
  }
  std::uint64_t value(Count count) const {
    return counters_[static_cast<std::size_t>(count)].value();
  }

 private:
  std::array<Counter, count_kinds> counters_;
};

}  // namespace keyway
