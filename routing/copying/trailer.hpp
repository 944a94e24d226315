#pragma once

#include <cstddef>
#include <memory>

#include "routing/copying/settler.hpp"
#include "routing/core/key_lock.hpp"

namespace keyway {

/// Lets writes be answered before every replica has them, and sees them through afterwards. See
/// Lags for how they stay in order.
class Trailer {
 public:
  class Write;

  struct Rules {
    std::size_t min_acks = 1;
    /// See ReplicaWriter::Rules.
    bool shared = false;
    /// For all the writes that have been answered and are still under way.
    std::size_t most_bytes = 0;
  };

  /// `route` owns this and the other arguments.
  Trailer(Route& route, Replicas replicas, const Rules& rules, const ReplicaLags& lags,
          const Followers& followers, Settler& settler, const RouteContext& context)
      : route_(route),
        replicas_(replicas),
        rules_(rules),
        lags_(lags),
        followers_(followers),
        settler_(settler),
        context_(context) {}

  /// Call it with the key's lock held, before the write goes anywhere.
  std::shared_ptr<Write> begin(const Call& write);

 private:
  bool is_full() const { return bytes_ >= rules_.most_bytes; }
  /// Children that repair rely on the key's lock, which does not last beyond the answer.
  void keep_repairs_off(std::optional<KeyLock>& lock, Directives& directives) const;
  /// Lets go of a place, once it is in line.
  void release(std::size_t replica, const Call& about);
  Detached catch_up(std::size_t replica, const Call& about);
  /// False if the replica could neither be given the item nor be rid of its own.
  Async<bool> refresh(std::size_t replica, const Call& about);
  void watch(const Call& write, std::size_t authority, std::size_t follower, const Versions& pair,
             bool was_quick = false);

  Route& route_;
  Replicas replicas_;
  Rules rules_;
  const ReplicaLags& lags_;
  const Followers& followers_;
  Settler& settler_;
  RouteContext context_;
  std::size_t bytes_ = 0;
};

/// One write on its ways to the replicas, which keep it alive.
class Trailer::Write : public std::enable_shared_from_this<Write> {
 public:
  Write(Trailer& trailer, const Call& write);
  Write(const Write&) = delete;
  Write& operator=(const Write&) = delete;
  ~Write();

  // Call one of these two, or neither if the write has changed nothing. Each ends when the write
  // may be answered, with the number of replicas that have it.

  /// Sends a plain write to the replicas. The client's answer goes to `reply`.
  Async<std::size_t> broadcast(Reply& reply);
  /// Has the later replicas follow one that has `decided`. See Followers::follow for `is_alone`.
  Async<std::size_t> follow(std::size_t authority, const Reply& decided, bool is_alone);
  /// The replica that has decided, after either.
  std::size_t authority() const { return authority_; }

 private:
  enum class State : std::uint8_t { unsent, away, taken, missed };

  /// The way to one replica.
  struct Leg {
    State state = State::unsent;
    bool holds = false;
    /// Those of the authority and of this replica, if the two are to be checked.
    Versions versions;
    Reply reply;
  };

  auto progress();
  std::size_t count(State state) const;
  std::size_t first_not_missed() const;
  bool may_trail() const;
  void start_held();
  Detached run(std::size_t index, bool has_waited);
  Async<bool> carry(std::size_t index, bool has_waited);
  Async<std::size_t> gather();
  void acknowledge();
  void conclude(std::size_t index);

  Trailer& trailer_;
  Route::Ptr alive_;
  Background::Task task_;
  Subcall write_;
  std::optional<KeyLock> lock_;
  Time began_;
  std::vector<Leg, transit::Allocator<Leg>> legs_;
  /// Set unless the write is plain.
  std::optional<Reply> decided_;
  std::size_t authority_ = 0;
  bool is_alone_ = false;
  /// A flush waits for the write, unless it came first.
  WriteClock::Copying copying_;
  bool acknowledged_ = false;
  /// What it counts for in the trailer's bytes.
  std::size_t weight_ = 0;
  std::coroutine_handle<> waiter_;
};

}  // namespace keyway
