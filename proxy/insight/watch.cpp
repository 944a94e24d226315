#include "proxy/insight/watch.hpp"

#include <algorithm>

namespace keyway::insight {
namespace {

/// The requests that may wait for one watcher: from one worker, and from all together.
constexpr std::size_t most_from_one = 8192;
constexpr std::size_t most_from_all = 32768;

}  // namespace

bool Filter::admits(const Sighting& request, const Viewer& viewer) const {
  const std::string_view key = viewer.sees_keys(request.listener) ? request.key.view() : "";
  return key.starts_with(prefix) && (request.failed || !only_errors) &&
         (!slower_than || request.latency > *slower_than) &&
         (!client || request.client == *client || request.client.host() == *client);
}

Watcher::Watcher(Filter filter, Viewer viewer, std::size_t workers)
    : filter_(std::move(filter)), viewer_(std::move(viewer)), rings_(workers) {
  for (Ring& ring : rings_) {
    ring.places.resize(std::min(most_from_one, most_from_all / workers));
  }
}

bool Watcher::offer(std::size_t worker, const Sighting& request) {
  if (!filter_.admits(request, viewer_)) {
    return true;
  }
  Ring& ring = rings_[worker];
  const std::size_t written = ring.written.load(std::memory_order_relaxed);
  if (written - ring.read.load(std::memory_order_acquire) == ring.places.size()) {
    ring.lost.add();
    return false;
  }
  ring.places[written % ring.places.size()] = request;
  ring.written.store(written + 1, std::memory_order_release);
  return true;
}

std::optional<Sighting> Watcher::take() {
  Ring* from = nullptr;
  const Sighting* oldest = nullptr;
  for (Ring& ring : rings_) {
    const std::size_t read = ring.read.load(std::memory_order_relaxed);
    const Sighting& first = ring.places[read % ring.places.size()];
    if (read != ring.written.load(std::memory_order_acquire) &&
        (oldest == nullptr || first.time < oldest->time)) {
      from = &ring;
      oldest = &first;
    }
  }
  if (oldest == nullptr) {
    return std::nullopt;
  }
  std::optional<Sighting> taken = *oldest;
  from->read.fetch_add(1, std::memory_order_release);
  return taken;
}

std::uint64_t Watcher::lost() const {
  std::uint64_t sum = 0;
  for (const Ring& ring : rings_) {
    sum += ring.lost.value();
  }
  return sum;
}

void Watchers::renew(Copy& copy) const {
  if (copy.version != version_.load(std::memory_order_relaxed)) {
    const std::scoped_lock guard(mutex_);
    copy = {list_, version_};
  }
}

void Watchers::add(std::shared_ptr<Watcher> watcher) {
  const std::scoped_lock guard(mutex_);
  list_.push_back(std::move(watcher));
  ++version_;
  count_ = list_.size();
}

void Watchers::remove(const std::shared_ptr<Watcher>& watcher) {
  const std::scoped_lock guard(mutex_);
  std::erase(list_, watcher);
  ++version_;
  count_ = list_.size();
}

}  // namespace keyway::insight
