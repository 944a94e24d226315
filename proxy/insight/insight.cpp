#include "proxy/insight/insight.hpp"

#include <algorithm>
#include <span>
#include <unordered_map>

namespace keyway::insight {
namespace {

/// What all workers have for one name is added up. `show` gives the name to show, or nothing.
template <typename Shown, typename Name>
std::vector<Ranked<Shown>> merged(std::span<Digest> digests, Ranking<Name> Digest::*ranking,
                                  Time now, const auto& show) {
  std::vector<Ranked<Name>> parts;
  for (Digest& digest : digests) {
    const std::scoped_lock guard(digest.mutex);
    (digest.*ranking).list(parts, now);
  }
  std::vector<Ranked<Shown>> sums;
  std::unordered_map<std::uint64_t, std::size_t> places;
  for (const Ranked<Name>& part : parts) {
    if (const std::optional<Shown> name = show(part.name)) {
      const auto [place, is_new] = places.try_emplace(name->hash(), sums.size());
      Ranked<Shown>& sum = is_new ? sums.emplace_back(Ranked<Shown>{*name}) : sums[place->second];
      sum.recent.add(part.recent);
      sum.total.add(part.total);
    }
  }
  std::ranges::sort(sums, std::greater{}, [](const Ranked<Shown>& each) {
    return std::pair(each.recent.requests, each.total.requests);
  });
  return sums;
}

}  // namespace

std::vector<Ranked<Key>> Insight::keys(const Viewer& viewer, Time now) {
  return merged<Key>(digests_, &Digest::keys, now, [&](const SeenKey& seen) {
    return viewer.sees(seen.listener) ? std::optional(viewer.key(seen)) : std::nullopt;
  });
}

std::vector<Ranked<Key>> Insight::prefixes(const Viewer& viewer, Time now) {
  return merged<Key>(digests_, &Digest::prefixes, now, [&](const SeenKey& seen) {
    return viewer.sees(seen.listener) ? std::optional(viewer.prefix(seen)) : std::nullopt;
  });
}

std::vector<Ranked<Peer>> Insight::hosts(Time now) {
  return merged<Peer>(digests_, &Digest::hosts, now, std::identity{});
}

std::vector<Ranked<Peer>> Insight::connections(Time now) {
  return merged<Peer>(digests_, &Digest::connections, now, std::identity{});
}

std::vector<SizedKey> Insight::largest(const Viewer& viewer) {
  std::vector<LargeValue> all;
  for (Digest& digest : digests_) {
    const std::scoped_lock guard(digest.mutex);
    std::ranges::copy(digest.largest.all(), std::back_inserter(all));
  }
  std::ranges::sort(all, std::greater{}, &LargeValue::size);
  std::vector<SizedKey> shown;
  for (const LargeValue& value : all) {
    if (viewer.sees(value.key.listener) && shown.size() < LargestValues::kept) {
      const Key key = viewer.key(value.key);
      if (std::ranges::count(shown, key, &SizedKey::key) == 0) {
        shown.push_back({key, value.size});
      }
    }
  }
  return shown;
}

std::vector<ClientReport> Insight::clients(const Viewer& viewer) {
  std::vector<ClientReport> reports;
  for (Digest& digest : digests_) {
    digest.clients.list(reports);
  }
  std::erase_if(reports, [&](const auto& each) { return !viewer.sees(each.origin.listener); });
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

void Insight::reset(const Viewer& viewer) {
  for (Digest& digest : digests_) {
    const std::scoped_lock guard(digest.mutex);
    digest.prefixes.erase_if([&](const SeenKey& seen) { return viewer.sees(seen.listener); });
    digest.largest.forget(viewer);
  }
}

}  // namespace keyway::insight
