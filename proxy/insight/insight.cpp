#include "proxy/insight/insight.hpp"

#include <algorithm>
#include <span>
#include <unordered_map>

namespace keyway::insight {
namespace {

template <typename Name>
std::vector<Ranked<Name>> merged(std::span<Digest> digests, Ranking<Name> Digest::*ranking,
                                 Time now) {
  std::vector<Ranked<Name>> sums;
  std::unordered_map<std::uint64_t, std::size_t> places;
  std::vector<Ranked<Name>> parts;
  for (Digest& digest : digests) {
    parts.clear();
    {
      const std::scoped_lock guard(digest.mutex);
      (digest.*ranking).list(parts, now);
    }
    for (const Ranked<Name>& part : parts) {
      const auto [place, is_new] = places.try_emplace(part.name.hash(), sums.size());
      Ranked<Name>& sum = is_new ? sums.emplace_back(Ranked<Name>{part.name}) : sums[place->second];
      sum.recent.add(part.recent);
      sum.total.add(part.total);
    }
  }
  std::ranges::sort(sums, std::greater{}, [](const Ranked<Name>& each) {
    return std::pair(each.recent.requests, each.total.requests);
  });
  return sums;
}

}  // namespace

std::vector<Ranked<Key>> Insight::keys(Time now) {
  return merged(digests_, &Digest::keys, now);
}

std::vector<Ranked<Key>> Insight::prefixes(Time now) {
  return merged(digests_, &Digest::prefixes, now);
}

std::vector<Ranked<Peer>> Insight::hosts(Time now) {
  return merged(digests_, &Digest::hosts, now);
}

std::vector<Ranked<Peer>> Insight::connections(Time now) {
  return merged(digests_, &Digest::connections, now);
}

std::vector<LargeValue> Insight::largest() {
  LargestValues overall;
  for (Digest& digest : digests_) {
    const std::scoped_lock guard(digest.mutex);
    for (const LargeValue& value : digest.largest.all()) {
      overall.note(value.key, value.size, value.seen);
    }
  }
  std::vector<LargeValue> values(overall.all().begin(), overall.all().end());
  std::ranges::sort(values, std::greater{}, &LargeValue::size);
  return values;
}

std::vector<ClientReport> Insight::clients() {
  std::vector<ClientReport> reports;
  for (Digest& digest : digests_) {
    digest.clients.list(reports);
  }
  std::ranges::sort(reports, std::greater{}, &ClientReport::requests);
  return reports;
}

LatencyTotals Insight::latencies() const {
  LatencyTotals totals;
  for (const Digest& digest : digests_) {
    for (std::size_t bucket = 0; bucket < totals.buckets.size(); ++bucket) {
      totals.buckets[bucket] += digest.latencies.buckets[bucket].value();
    }
    totals.sum += Duration(digest.latencies.nanoseconds.value());
  }
  return totals;
}

void Insight::reset() {
  for (Digest& digest : digests_) {
    const std::scoped_lock guard(digest.mutex);
    digest.prefixes.clear();
    digest.largest = {};
  }
}

}  // namespace keyway::insight
