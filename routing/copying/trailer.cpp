#include "routing/copying/trailer.hpp"

#include <algorithm>
#include <array>

#include "common/log.hpp"

namespace keyway {
namespace {

/// About what a write's calls and coroutines take, for each replica.
constexpr std::size_t leg_overhead = 1536;

}  // namespace

std::shared_ptr<Trailer::Write> Trailer::begin(const Call& write) {
  return std::allocate_shared<Write>(transit::Allocator<Write>(), *this, write);
}

void Trailer::keep_repairs_off(std::optional<KeyLock>& lock, Directives& directives) const {
  if (std::ranges::any_of(replicas_, &Route::repairs)) {
    lock.emplace(context_.locks, context_.scheduler, directives, KeyLock::Mode::trailing)
        .try_acquire();
  }
}

void Trailer::release(std::size_t replica, const Call& about) {
  if (!context_.lags.release(lags_.place(replica, about.request.key))) {
    catch_up(replica, about);
  }
}

/// It takes what it needs of `about` before it first waits.
Detached Trailer::catch_up(std::size_t replica, const Call& about) {
  const Route::Ptr alive = route_.shared_from_this();
  const Background::Task task(context_.background);
  Subcall latest({.command = Command::remove, .key = about.request.key}, unmarked(about));
  std::optional<KeyLock> lock;
  keep_repairs_off(lock, latest.directives);
  const Key& key = latest.request.key;
  bytes_ += 2 * leg_overhead;
  for (bool released = false; !released;) {
    const bool in_line = co_await refresh(replica, latest);
    if (!in_line) {
      replicas_[replica]->forget(key, Forget::missed_write);
    }
    released = context_.lags.release(lags_.place(replica, key));
  }
  bytes_ -= 2 * leg_overhead;
}

Async<bool> Trailer::refresh(std::size_t replica, const Call& about) {
  for (std::size_t source = 0; source < replica; ++source) {
    if (lags_.is_behind(source, about.request.key)) {
      continue;
    }
    const std::array pair{replicas_[source], replicas_[replica]};
    Versions versions(pair.size());
    const bool copied = co_await followers_.copy(pair, about, versions, Repairer::Ttl::exact);
    if (copied) {
      watch(about, source, replica, versions);
      co_return versions.back().has_value();
    }
  }
  co_return co_await Followers::remove(*replicas_[replica], about);
}

void Trailer::watch(const Call& write, std::size_t authority, std::size_t follower,
                    const Versions& pair, bool was_quick) {
  if (rules_.shared) {
    Versions versions(replicas_.size() - authority);
    versions.front() = pair.front();
    versions[follower - authority] = pair.back();
    settler_.watch(write, std::move(versions), was_quick);
  }
}

Trailer::Write::Write(Trailer& trailer, const Call& write)
    : trailer_(trailer),
      alive_(trailer.route_.shared_from_this()),
      task_(trailer.context_.background),
      write_(write.request, write.directives),
      began_(trailer.context_.scheduler.now()),
      legs_(trailer.replicas_.size()),
      copying_(trailer.context_.write_clock) {
  trailer.keep_repairs_off(lock_, write_.directives);
  for (std::size_t index = 0; index < legs_.size(); ++index) {
    legs_[index].holds =
        trailer.context_.lags.try_hold(trailer.lags_.place(index, write.request.key));
  }
}

Trailer::Write::~Write() {
  trailer_.bytes_ -= weight_;
  for (std::size_t index = 0; index < legs_.size(); ++index) {
    if (legs_[index].holds) {
      trailer_.release(index, write_);
    }
  }
}

/// Awaiting it ends when the next leg has.
auto Trailer::Write::progress() {
  struct Awaiter : std::suspend_always {
    void await_suspend(std::coroutine_handle<> waiter) const { write.waiter_ = waiter; }

    Write& write;
  };
  return Awaiter{{}, *this};
}

std::size_t Trailer::Write::count(State state) const {
  return std::ranges::count(legs_, state, &Leg::state);
}

std::size_t Trailer::Write::first_not_missed() const {
  return std::ranges::find_if(legs_, [](const Leg& leg) { return leg.state != State::missed; }) -
         legs_.begin();
}

Async<std::size_t> Trailer::Write::broadcast(Reply& reply) {
  start_held();
  const std::size_t acks = co_await gather();
  if (acks == 0) {
    reply = std::move(legs_.front().reply);
    co_return acks;
  }
  authority_ = first_not_missed();
  const auto found = std::ranges::find_if(
      legs_, [](const Leg& leg) { return leg.state == State::taken && leg.reply.ok(); });
  reply = found != legs_.end() ? found->reply : legs_[authority_].reply;
  for (std::size_t index = 0; index < authority_; ++index) {
    trailer_.replicas_[index]->forget(write_.request.key, Forget::missed_write);
  }
  acknowledge();
  co_return acks;
}

Async<std::size_t> Trailer::Write::follow(std::size_t authority, const Reply& decided,
                                          bool is_alone) {
  authority_ = authority;
  decided_ = decided;
  is_alone_ = is_alone;
  for (std::size_t index = 0; index <= authority; ++index) {
    legs_[index].state = index == authority ? State::taken : State::missed;
  }
  start_held();
  const std::size_t acks = co_await gather();
  acknowledge();
  co_return acks;
}

void Trailer::Write::start_held() {
  for (std::size_t index = 0; index < legs_.size(); ++index) {
    if (legs_[index].holds && legs_[index].state == State::unsent) {
      run(index, false);
    }
  }
}

Detached Trailer::Write::run(std::size_t index, bool has_waited) {
  const std::shared_ptr<Write> self = shared_from_this();
  legs_[index].state = State::away;
  const bool taken = co_await carry(index, has_waited);
  legs_[index].state = taken ? State::taken : State::missed;
  if (acknowledged_) {
    conclude(index);
  } else if (waiter_) {
    std::exchange(waiter_, {}).resume();
  }
}

Async<bool> Trailer::Write::carry(std::size_t index, bool has_waited) {
  Leg& leg = legs_[index];
  if (!decided_) {
    Subcall call(write_.request, write_.directives);
    co_await call.ask(*trailer_.replicas_[index]);
    leg.reply = std::move(call.reply);
    co_return took_effect(leg.reply);
  }
  if (has_waited) {
    // The replica may have this write already, by way of a copy.
    co_return co_await trailer_.refresh(index, write_);
  }
  const std::array pair{trailer_.replicas_[authority_], trailer_.replicas_[index]};
  Versions versions(pair.size());
  const Followers::Outcome outcome =
      co_await trailer_.followers_.follow(pair, write_, *decided_, versions, is_alone_);
  const bool taken = versions.back().has_value();
  if (trailer_.followers_.needs_check(write_.request, *decided_, outcome)) {
    leg.versions = std::move(versions);
  }
  co_return taken;
}

bool Trailer::Write::may_trail() const {
  return !trailer_.is_full() && copying_.allowed(trailer_.context_.scheduler.now());
}

/// Waits until enough replicas have the write. One that is behind is sent it only if it is needed.
Async<std::size_t> Trailer::Write::gather() {
  const RouteContext& context = trailer_.context_;
  const Key& key = write_.request.key;
  bool held_back = false;
  for (std::size_t first = first_not_missed(); first < legs_.size(); first = first_not_missed()) {
    const bool enough =
        legs_[first].state == State::taken && count(State::taken) >= trailer_.rules_.min_acks;
    const std::size_t unsent = std::ranges::find(legs_, State::unsent, &Leg::state) - legs_.begin();
    if (count(State::away) != 0 && unsent != first && (!enough || !may_trail())) {
      held_back = held_back || (enough && trailer_.is_full());
      co_await progress();
    } else if (enough || unsent == legs_.size()) {
      break;
    } else if (context.lags.try_hold(trailer_.lags_.place(unsent, key))) {
      legs_[unsent].holds = true;
      run(unsent, true);
    } else {
      const bool caught_up = co_await trailer_.lags_.caught_up(unsent, key);
      if (!caught_up) {
        legs_[unsent] = {.state = State::missed, .reply = ReplicaLags::still_behind()};
      }
    }
  }
  if (held_back) {
    context.counters.add(Count::trailing_full);
    log::warning("too many writes are on their way to replicas: new ones wait for all replicas");
  }
  co_return count(State::taken);
}

void Trailer::Write::acknowledge() {
  const RouteContext& context = trailer_.context_;
  acknowledged_ = true;
  if (count(State::away) + count(State::unsent) != 0) {
    context.counters.add(Count::writes_trailing);
    weight_ = write_.request.value.size() + leg_overhead * legs_.size();
    trailer_.bytes_ += weight_;
  }
  for (std::size_t index = 0; index < legs_.size(); ++index) {
    Leg& leg = legs_[index];
    const Lags::Place place = trailer_.lags_.place(index, write_.request.key);
    if (leg.holds) {
      context.lags.acknowledge(place, leg.state != State::away);
    } else if (leg.state != State::taken) {
      context.lags.pass_by(place);
      leg.holds = true;
    }
    if (leg.state != State::taken && context.write_clock.is_running()) {
      trailer_.replicas_[index]->forget(write_.request.key, Forget::trailing_write);
    }
  }
  for (std::size_t index = 0; index < legs_.size(); ++index) {
    if (legs_[index].state != State::away) {
      conclude(index);
    }
  }
}

void Trailer::Write::conclude(std::size_t index) {
  Leg& leg = legs_[index];
  const Request& request = write_.request;
  if (index > authority_ && leg.state == State::missed) {
    trailer_.replicas_[index]->forget(request.key, Forget::missed_write);
  } else if (!leg.versions.empty()) {
    trailer_.watch(write_, authority_, index, leg.versions);
  } else if (index > authority_ && leg.state == State::taken && !decided_) {
    const bool was_quick = trailer_.context_.scheduler.now() - began_ < Settler::delay;
    if (Settler::is_needed_for(request, was_quick)) {
      trailer_.watch(write_, authority_, index, {legs_[authority_].reply.cas, leg.reply.cas},
                     was_quick);
    }
  }
  if (std::exchange(leg.holds, false)) {
    trailer_.release(index, write_);
  }
}

}  // namespace keyway
