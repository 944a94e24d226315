#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <vector>

#include "common/clock.hpp"
#include "common/counters.hpp"
#include "common/intrusive_list.hpp"
#include "proxy/net/peer.hpp"

namespace keyway::insight {

/// Which connection a client has.
struct Origin {
  Peer peer;
  int descriptor = -1;
  std::size_t listener = 0;
};

enum class Activity : std::uint8_t { idle, sending, waiting, not_reading };

struct ClientReport {
  Origin origin;
  Activity activity = Activity::idle;
  Time last_read;
  std::uint64_t requests = 0;
  std::uint64_t bytes_read = 0;
  std::uint64_t bytes_written = 0;
};

class Clients;

/// One connection, as its worker shows it to the other threads.
class Client : public ListHook {
 public:
  /// `all` outlives it.
  Client(Clients& all, const Origin& origin, Time now);
  ~Client() { leave(); }

  /// Its descriptor has been closed, and may become another's.
  void leave();

  const Peer& peer() const { return origin_.peer; }
  std::size_t listener() const { return origin_.listener; }
  Time last_read() const { return last_read_.load(std::memory_order_relaxed); }
  ClientReport report() const;

  void count_request() { requests_.add(); }
  void count_read(std::size_t bytes, Time now) {
    bytes_read_.add(bytes);
    last_read_.store(now, std::memory_order_relaxed);
  }
  void count_written(std::size_t bytes) { bytes_written_.add(bytes); }
  void show(Activity activity) { activity_.store(activity, std::memory_order_relaxed); }

 private:
  Counter requests_;
  Counter bytes_read_;
  Counter bytes_written_;
  std::atomic<Time> last_read_;
  std::atomic<Activity> activity_{Activity::idle};
  /// Null once it has left.
  Clients* all_;
  Origin origin_;
};

/// One worker's open connections. Any thread may list them.
class Clients {
 public:
  /// Appends them.
  void list(std::vector<ClientReport>& reports);

 private:
  friend class Client;

  std::mutex mutex_;
  IntrusiveList<Client> clients_;
};

}  // namespace keyway::insight
