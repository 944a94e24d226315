#pragma once

#include <algorithm>
#include <cstddef>
#include <functional>
#include <string_view>

#include "common/buffer/transit.hpp"
#include "common/store/headroom.hpp"
#include "proxy/downstream/failed_read_log.hpp"
#include "proxy/downstream/session.hpp"
#include "routing/config/config.hpp"
#include "routing/core/async.hpp"

namespace keyway {

/// All of one worker's clients, and the limits that concern them together.
class Sessions {
 public:
  struct Hooks {
    /// See Action::stats.
    std::function<Async<Reply>(std::string_view group, const Service&)> statistics;
    /// See Action::list.
    std::function<Async<Reply>(ListingSink&, const Service&)> list;
    /// See Action::refresh_certs.
    std::function<Async<Reply>()> refresh_certs;
    /// Finishes what the local store has yet to do for the key.
    std::function<void(const Key&)> settle;
    /// A session has ended.
    std::function<void()> on_closed;
  };

  Sessions(const RouteContext& context, insight::Observer& observer, Headroom& headroom,
           Hooks hooks);
  ~Sessions();

  void set_limits(const config::Limits& limits);

  /// A new session, which needs its transport attached.
  Session& add(const std::shared_ptr<const Service>& latest, const insight::Origin& origin);
  bool empty() const { return sessions_.empty(); }

  Demand& demand() { return demand_; }

  /// Call it once a second.
  void close_idle();
  /// See Session.
  void wind_down();
  void abort();
  void review_admissions();

  // For an upgrade. See Session.
  bool none_lists_keys();
  void wind_down_unmovable();
  bool all_can_move();
  /// In a pause nothing is read, and no request starts that has not been decoded.
  void pause(bool paused);
  bool all_rest();
  IntrusiveList<Session>& all() { return sessions_; }

  // For the sessions.
  bool is_paused() const { return paused_; }
  const RouteContext& context() const { return context_; }
  const Hooks& hooks() const { return hooks_; }
  insight::Observer& observer() const { return observer_; }
  FailedReadLog& failed_read_log() { return failed_read_log_; }
  void remove(Session& session) const;
  std::size_t budget() const { return budget_; }
  bool over_budget() const { return transit::in_use() > budget_; }
  /// The budget of a cache follows what its store can spare.
  void review_budget();
  /// See Headroom.
  bool is_past_share() const { return transit::in_use_here() > share_; }
  void cover_transit() {
    if (headroom_.cover(context_.scheduler.now())) [[unlikely]] {
      review_budget();
    }
  }
  /// A session holds memory that only its client can free.
  void watch_stuck();
  /// The size of the largest values seen lately.
  std::size_t typical_value_size() const { return typical_value_size_; }
  void saw_value(std::size_t size) {
    typical_value_size_ = std::max(size, typical_value_size_ - typical_value_size_ / 64);
  }

 private:
  bool holds_for_all(bool (*test)(const Session&));
  void shed();

  RouteContext context_;
  insight::Observer& observer_;
  Headroom& headroom_;
  Hooks hooks_;
  Demand demand_;
  IntrusiveList<Session> sessions_;
  std::size_t configured_budget_ = 0;
  std::size_t budget_ = 0;
  std::size_t share_ = 0;
  std::chrono::seconds idle_timeout_{};
  std::size_t typical_value_size_ = 0;
  bool paused_ = false;
  FailedReadLog failed_read_log_;
  Alarm shed_;
};

}  // namespace keyway
