#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "proxy/journal/journal.hpp"
#include "proxy/upstream/health.hpp"
#include "proxy/upstream/known_release.hpp"
#include "proxy/upstream/large_keys.hpp"
#include "proxy/upstream/pool_meter.hpp"
#include "routing/plan.hpp"

namespace keyway {

/// A server's part in the present plan. If pools differ, the first of these that one gives it.
enum class Standing : std::uint8_t { listed, drained, departed, removed };

/// What all workers know of one server. It goes by address, so it is the same in every pool and
/// across reloads.
struct ServerState {
  ServerState(const std::string& text, std::shared_ptr<ServerJournal> its_journal)
      : address(text), health(text), journal(std::move(its_journal)) {}

  bool serving() const {
    return health.up() && !is_several && !journal->held() && !journal->behind();
  }

  std::string address;
  Health health;
  std::shared_ptr<ServerJournal> journal;
  std::atomic<Standing> standing{Standing::listed};
  /// Its address leads to several servers, or ever did. See Survey.
  std::atomic<bool> is_several{false};
  std::atomic<bool> was_several{false};
  /// Since it was last taken into use.
  std::atomic<int> surveys_passed{0};
  /// While it was held out, it was found to pass its requests on to other servers.
  std::atomic<bool> is_router{false};
  /// The time of its latest flush, by its own clock, when that was last asked during a hold.
  std::atomic<std::uint64_t> last_flush{0};
  std::atomic<Time> last_flush_asked{};
  /// When it last closed, broke or refused a connection.
  std::atomic<Time> hung_up{};
  KnownRelease release;

  /// Backends add to these a few times a second, not for each request.
  struct alignas(64) Traffic {
    std::atomic<std::uint64_t> requests{0};
    std::atomic<std::uint64_t> errors{0};
    /// The mean over the latest such period.
    std::atomic<Duration> latency{};
  } traffic;
};

/// The process-wide state of the servers and pools. Any thread may use it.
class Fleet {
 public:
  explicit Fleet(const config::Journal& settings) : journal_(settings) {}

  Journal& journal() { return journal_; }

  std::shared_ptr<ServerState> server(const config::Address& address);
  /// It is `?` once the server has been forgotten.
  std::string address_of(ServerId id) const;
  StandInCopies::Presence presence(ServerId id) const;
  /// For the stand-in copies on that server.
  StandInCopies::Owners owners_for(ServerId holder) const;
  /// Whether some route has enough other servers that are serving to do without this one.
  bool can_spare(ServerId id) const;
  /// See Health::probe_now.
  void probe_all_now();

  /// Call it before any worker has the plan.
  void adopt(const std::shared_ptr<const Plan>& plan, Time now);

  /// Meters outlast reloads, so that their counts never fall.
  std::shared_ptr<PoolMeter> meter(const std::string& pool, std::size_t worker);
  PoolTotals totals(const std::string& pool) const;

  /// Forgets what no backend uses and the plan does not name. Call it once a second.
  void maintain(Time now);

  /// The state of the shared journal, for statistics.
  struct Sharing {
    std::atomic<std::size_t> keepers{0};
    std::atomic<std::size_t> keepers_reached{0};
    /// The servers that have one.
    std::atomic<std::size_t> open_logs{0};
  } sharing;

  LargeKeys large_keys;

 private:
  /// A server that a pool no longer has.
  struct Leaver {
    std::string pool;
    Time since;
    /// The pool discovers its servers, so it is gone for good.
    bool vanished = false;
  };

  /// Passes the writes that each `discover` pool missed before it had servers on to those.
  void settle_discovered(const Plan& plan);
  void take_standings(const Plan& plan, Time now);
  std::optional<ServerId> successor(ServerId owner, ServerId holder, const Key& key) const;

  Journal journal_;
  mutable std::mutex mutex_;
  std::map<ServerId, std::shared_ptr<ServerState>> servers_;
  std::shared_ptr<const Plan> plan_;
  /// By the pools' names.
  std::map<std::string, std::set<ServerId>> pools_;
  std::map<ServerId, Leaver> leavers_;
  std::map<std::string, std::map<std::size_t, std::shared_ptr<PoolMeter>>> meters_;
};

}  // namespace keyway
