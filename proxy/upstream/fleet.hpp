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
#include "proxy/upstream/barred_keys.hpp"
#include "proxy/upstream/clearance.hpp"
#include "proxy/upstream/health.hpp"
#include "proxy/upstream/known_release.hpp"
#include "proxy/upstream/large_keys.hpp"
#include "proxy/upstream/listings.hpp"
#include "proxy/upstream/pace.hpp"
#include "proxy/upstream/pool_meter.hpp"
#include "routing/core/outages.hpp"
#include "routing/plan.hpp"

namespace keyway {

/// A server's part in the present plan. If pools differ, the first of these that one gives it.
enum class Standing : std::uint8_t { listed, drained, departed, removed };

/// What all workers know of one server. It goes by address, so it is the same in every pool and
/// across reloads.
struct ServerState {
  ServerState(const std::string& text, std::shared_ptr<ServerJournal> its_journal,
              Health::Listener on_loss = {})
      : address(text), health(text, std::move(on_loss)), journal(std::move(its_journal)) {}

  /// As far as this process alone can tell.
  bool is_sound() const { return health.up() && !is_several && !journal->held(); }
  bool serving() const { return is_sound() && clearance.stage() == Stage::serving; }

  std::string address;
  Health health;
  std::shared_ptr<ServerJournal> journal;
  Clearance clearance;
  BarredKeys barred;
  std::atomic<Standing> standing{Standing::listed};
  /// How often it has had another standing.
  std::atomic<std::uint32_t> standings{0};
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
  /// When it last had missed writes to be rid of.
  std::atomic<Time> replayed{};
  KnownRelease release;
  Pace pace;

  /// See TrafficTally.
  struct alignas(64) Traffic {
    std::atomic<std::uint64_t> requests{0};
    std::atomic<std::uint64_t> errors{0};
    /// The copies that it has taken since all servers were last serving.
    std::atomic<std::uint64_t> stand_ins{0};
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
  /// From now on the server's missed writes are shared. Requests wait until the record is read.
  void enrol(ServerState& server, MemberId member);
  /// Whether some route has enough other servers that are serving to do without this one. With
  /// `now`, only those count that are prompt then.
  bool can_spare(ServerId id, std::optional<Time> now = {}) const;
  /// Whether a server that has just taken so long to answer is to be done without.
  bool is_too_slow(ServerState& server, Duration latency, const config::Health& settings,
                   Time now) const;
  /// See Health::probe_now.
  void probe_all_now();

  /// Call it before any worker has the plan.
  void adopt(const std::shared_ptr<const Plan>& plan, Time now);

  /// Meters outlast reloads, so that their counts never fall.
  std::shared_ptr<PoolMeter> meter(const std::string& pool, std::size_t worker);
  PoolTotals totals(const std::string& pool) const;

  /// Forgets what no backend uses and the plan does not name. Call it once a second.
  void maintain();

  /// The state of the shared journal, for statistics.
  struct Sharing {
    std::atomic<std::size_t> keepers{0};
    std::atomic<std::size_t> keepers_reached{0};
    /// The servers that have one.
    std::atomic<std::size_t> open_logs{0};
  } sharing;

  LargeKeys large_keys;
  Outages outages;
  Listings listings;

 private:
  /// Passes the writes that each `discover` pool missed before it had servers on to those.
  void settle_discovered(const Plan& plan);
  void take_standings(const Plan& plan, Time now);

  Journal journal_;
  mutable std::mutex mutex_;
  std::map<ServerId, std::shared_ptr<ServerState>> servers_;
  std::shared_ptr<const Plan> plan_;
  /// Those that a pool has discovered, and that are gone for good once it no longer has them.
  std::set<ServerId> discovered_;
  std::map<std::string, std::map<std::size_t, std::shared_ptr<PoolMeter>>> meters_;
};

}  // namespace keyway
