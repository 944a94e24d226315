#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "common/counters.hpp"
#include "proxy/insight/sighting.hpp"
#include "proxy/insight/viewer.hpp"

namespace keyway::insight {

/// Which requests a watcher wants: those that meet all of it.
struct Filter {
  /// No key that is masked has a prefix, or a watcher could find it out byte by byte.
  bool admits(const Sighting& request, const Viewer& viewer) const;

  std::string prefix;
  /// One connection, or a host.
  std::optional<Peer> client;
  std::optional<Duration> slower_than;
  bool only_errors = false;
};

/// Requests on their way from the workers to one reader. Nobody waits for anybody: a request for
/// which there is no room is counted as lost.
class Watcher {
 public:
  Watcher(Filter filter, Viewer viewer, std::size_t workers);

  const Viewer& viewer() const { return viewer_; }

  /// For that worker. False if the request is lost.
  bool offer(std::size_t worker, const Sighting& request);

  // For the reader.
  /// The oldest that waits.
  std::optional<Sighting> take();
  /// Since the start.
  std::uint64_t lost() const;

 private:
  struct Ring {
    std::vector<Sighting> places;
    alignas(64) std::atomic<std::size_t> written{0};
    Counter lost;
    alignas(64) std::atomic<std::size_t> read{0};
  };

  Filter filter_;
  Viewer viewer_;
  std::vector<Ring> rings_;
};

/// Those who watch now. Any thread may use it.
class Watchers {
 public:
  static constexpr std::size_t most = 8;
  using List = std::vector<std::shared_ptr<Watcher>>;

  /// A worker's copy of the list, which spares it the lock.
  struct Copy {
    List list;
    std::uint64_t version = 0;
  };

  std::size_t count() const { return count_.load(std::memory_order_relaxed); }
  void renew(Copy& copy) const;

  void add(std::shared_ptr<Watcher> watcher);
  void remove(const std::shared_ptr<Watcher>& watcher);

 private:
  std::atomic<std::size_t> count_{0};
  std::atomic<std::uint64_t> version_{0};
  mutable std::mutex mutex_;
  List list_;
};

}  // namespace keyway::insight
