#include "proxy/runtime/stats_ledger.hpp"

#include <algorithm>

namespace keyway {
namespace {

/// A server that is back by then, as after a drain, does not have its past counted again.
constexpr std::chrono::hours leaver_memory{24};

/// The figures that only rise, and those that tell how things stand.
constexpr std::array item_counters{&StoreStats::total_items,       &StoreStats::evictions,
                                   &StoreStats::evicted_unfetched, &StoreStats::reclaimed,
                                   &StoreStats::expired_unfetched, &StoreStats::get_expired,
                                   &StoreStats::get_flushed,       &StoreStats::outofmemory};
constexpr std::array item_levels{&StoreStats::curr_items, &StoreStats::bytes,
                                 &StoreStats::limit_maxbytes, &StoreStats::hash_bytes,
                                 &StoreStats::total_malloced};

void add_figures(StoreStats& total, const StoreStats& part,
                 std::span<std::uint64_t StoreStats::*const> figures) {
  for (const auto figure : figures) {
    total.*figure += part.*figure;
  }
}

/// Another worker may have reset it after `count` was read.
void take_off(std::uint64_t& count, std::uint64_t baseline) {
  count -= std::min(count, baseline);
}

}  // namespace

void StatsLedger::reset(const Own& present) {
  const std::scoped_lock guard(mutex_);
  baseline_ = present;
}

StatsLedger::Own StatsLedger::since_reset(Own present) const {
  const std::scoped_lock guard(mutex_);
  for (std::size_t index = 0; index < count_kinds; ++index) {
    take_off(present.counts[index], baseline_.counts[index]);
  }
  for (const auto counter : item_counters) {
    take_off(present.store.*counter, baseline_.store.*counter);
  }
  return present;
}

StoreStats StatsLedger::add_up(std::span<const Census::Answer> answers,
                               const std::set<ServerId>& servers, Time now) {
  const std::scoped_lock guard(mutex_);
  StoreStats total;
  for (const Census::Answer& answer : answers) {
    add_figures(total, answer.items, item_levels);
    Latest& latest = latest_[answer.server];
    const bool has_fallen = std::ranges::any_of(item_counters, [&](const auto counter) {
      return answer.items.*counter < latest.items.*counter;
    });
    // The server has started to count again, unless another worker's answer has overtaken this one.
    if (has_fallen && answer.asked <= latest.heard) {
      continue;
    }
    for (const auto counter : item_counters) {
      counted_.*counter += answer.items.*counter - (has_fallen ? 0 : latest.items.*counter);
    }
    latest = {answer.items, std::max(latest.heard, now)};
  }
  std::erase_if(latest_, [&](const auto& each) {
    return now >= each.second.heard + leaver_memory && !servers.contains(each.first);
  });
  add_figures(total, counted_, item_counters);
  return total;
}

void StatsLedger::add_store(StoreStats& total, const StoreStats& store, bool is_reached) {
  const std::scoped_lock guard(mutex_);
  has_reached_store_ = has_reached_store_ || is_reached;
  if (has_reached_store_) {
    add_figures(total, store, item_counters);
  }
  if (is_reached) {
    add_figures(total, store, item_levels);
  }
}

}  // namespace keyway
