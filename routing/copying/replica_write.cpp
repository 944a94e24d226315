#include "routing/copying/replica_write.hpp"

#include <algorithm>
#include <array>

namespace keyway {
namespace {

/// Children that repair rely on the key's lock, which does not last beyond the answer.
void keep_repairs_off(std::optional<KeyLock>& lock, const ReplicaSet& replicas, const Call& write) {
  if (std::ranges::any_of(replicas.all, &Route::repairs)) {
    lock.emplace(replicas.context, LockName::of(write), KeyLock::Mode::trailing).try_acquire();
  }
}

/// From a replica between `first` and before `end`. False if the replica could neither be given the
/// item nor be rid of its own.
Async<bool> give_latest(ReplicaWrite::Home& home, std::size_t replica, const Call& about,
                        std::size_t first, std::size_t end) {
  const ReplicaSet& replicas = home.replicas;
  for (std::size_t source = first; source < end; ++source) {
    if (replicas.is_behind(source, about.request.key)) {
      continue;
    }
    const std::array pair{replicas.all[source], replicas.all[replica]};
    Versions versions(pair.size());
    const bool copied =
        co_await replicas.followers.copy(pair, about, versions, Repairer::Ttl::exact);
    if (copied) {
      home.settler.watch(about, source, replica, versions);
      co_return versions.back().has_value();
    }
  }
  Subcall remove({.command = Command::remove, .key = about.request.key}, about.directives);
  co_await remove.ask(replicas[replica]);
  co_return took_effect(remove.reply);
}

/// Lets go of a place that later writes have passed by, once it is in line. It takes what it needs
/// of `about` before it first waits.
Detached catch_up(ReplicaWrite::Home& home, std::size_t replica, const Call& about) {
  const ReplicaSet& replicas = home.replicas;
  const Background::Task task = replicas.route.background_task();
  const Subcall latest({.command = Command::remove, .key = about.request.key}, unmarked(about));
  std::optional<KeyLock> lock;
  keep_repairs_off(lock, replicas, latest);
  const Key& key = latest.request.key;
  for (bool released = false; !released;) {
    const bool in_line = co_await give_latest(home, replica, latest, 0, replica);
    if (!in_line) {
      replicas[replica].forget(key, Forget::missed_write);
    }
    released = replicas.context.lags.release(replicas.place(replica, key));
  }
}

}  // namespace

Reply ReplicaWrite::Home::acknowledged(Reply&& reply, std::optional<std::size_t> acks) const {
  if (acks < min_acks) {
    reply = acks ? Reply::failure(Fault::down, "fewer replicas than min_acks took the write")
                 : Reply::failure(Fault::server, "the deciding replica failed during the write");
    reply.maybe_executed = true;
  }
  return std::move(reply);
}

ReplicaWrite::ReplicaWrite(Home& home, WriteScope& scope)
    : home_(home),
      replicas_(home.replicas),
      scope_(scope),
      began_(replicas_.context.scheduler.now()) {
  legs_.reserve(replicas_.size());
  for (std::size_t index = 0; index < replicas_.size(); ++index) {
    legs_.emplace_back(*this).holds =
        home.early && replicas_.context.lags.try_hold(replicas_.place(index, scope.request.key));
  }
  if (home.early) {
    early_.emplace(*home.early);
    keep_repairs_off(lock_, replicas_, scope);
  }
}

void ReplicaWrite::Leg::finish() {
  state = took_effect(reply) ? State::taken : State::missed;
  if (--write.unanswered_ == 0 || write.early_) {
    write.wake();
  } else {
    prefetch_bytes(write.waiter_.address(), 3 * cache_line);  // The last reply will need these.
    prefetch_bytes(&write.scope_.lock(), sizeof(KeyLock));
  }
}

/// Awaiting it ends at the next `wake`.
struct ReplicaWrite::Progress : std::suspend_always {
  void await_suspend(std::coroutine_handle<> waiter) const { write.waiter_ = waiter; }
  ReplicaWrite& write;
};

/// The write may be gone afterwards.
void ReplicaWrite::wake() {
  if (waiter_) {
    std::exchange(waiter_, {}).resume();
  }
}

std::size_t ReplicaWrite::count(State state) const {
  return std::ranges::count(legs_, state, &Leg::state);
}

std::size_t ReplicaWrite::first_not_missed() const {
  return std::ranges::find_if(legs_, [](const Leg& leg) { return leg.state != State::missed; }) -
         legs_.begin();
}

Async<Reply> ReplicaWrite::send(Ptr write) {
  auto& legs = write->legs_;
  for (std::size_t index = 0; index < legs.size(); ++index) {
    if (legs[index].holds || !write->early_) {
      write->start(index);
    }
  }
  if (write->early_) {
    co_await write->gather();
  } else if (write->unanswered_ != 0) {
    co_await Progress{{}, *write};
  }
  const std::size_t acks = write->count(State::taken);
  if (acks == 0) {
    co_return co_await write->forgo();
  }
  const std::size_t authority = write->authority_ = write->first_not_missed();
  for (std::size_t index = 0; index < authority; ++index) {
    write->scope_.missed(write->replicas_[index]);
  }
  // Of those that took it, the first that found an item gives the answer, or else the first.
  const auto found = std::ranges::find_if(
      legs, [](const Leg& leg) { return leg.state == State::taken && leg.reply.ok(); });
  Reply reply = found != legs.end() ? found->reply : legs[authority].reply;
  write->acknowledge();
  if (acks < legs.size()) {
    co_await write->mark_after_misses();
  }
  co_return write->home_.acknowledged(std::move(reply), acks);
}

/// For a plain write that no replica has taken.
Async<Reply> ReplicaWrite::forgo() {
  Reply& failure = legs_.front().reply;
  scope_.give_up();
  const bool forgoes = co_await replicas_.forgoes(scope_, failure);
  if (!forgoes || home_.min_acks > 1) {
    co_return std::move(failure);
  }
  scope_.missed(replicas_.route);
  co_return replicas_.last_resort.forget(scope_, std::move(failure));
}

/// The first replica that has missed the write while other processes may still be reading there.
std::size_t ReplicaWrite::first_missing_in_use() const {
  std::size_t index = 0;
  while (index < legs_.size() && (legs_[index].state != State::missed ||
                                  replicas_[index].absence(legs_[index].request.key).is_agreed)) {
    ++index;
  }
  return index;
}

void ReplicaWrite::start(std::size_t index) {
  Leg& leg = legs_[index];
  if (first_missing_in_use() < index) {
    replicas_.repairer.mark_as_missed(leg);
  }
  leg.state = State::away;
  ++unanswered_;
  replicas_[index].send(leg);
}

/// For the replicas that were sent the write before an earlier one had missed it.
Async<void> ReplicaWrite::mark_after_misses() {
  Subcalls marks;
  marks.reserve(legs_.size());
  const std::size_t missing =
      replicas_.repairer.is_shared() ? first_missing_in_use() : legs_.size();
  for (std::size_t index = 0; index < legs_.size() && missing < legs_.size(); ++index) {
    const Leg& leg = legs_[index];
    const bool is_marked = leg.directives.mark != MarkId::none;
    if (leg.state != State::taken || (index < missing && !is_marked)) {
      continue;
    }
    home_.mark_guard.guard(leg, index, missing);
    if (!is_marked) {
      replicas_.repairer.mark_as_missed(marks.emplace_back(peek_at(leg.request.key), own(leg)));
      marks.back().start(replicas_[index]);
    }
  }
  for (Subcall& mark : marks) {
    co_await mark.finished();
  }
}

Async<std::optional<std::size_t>> ReplicaWrite::follow(std::size_t authority, const Reply& decided,
                                                       bool counts) {
  authority_ = authority;
  legs_[authority].reply = decided;
  is_plain_ = false;
  counts_ = counts;
  for (std::size_t index = 0; index < legs_.size(); ++index) {
    Leg& leg = legs_[index];
    leg.directives = scope_.directives;
    if (index <= authority) {
      leg.state = index == authority ? State::taken : State::missed;
    } else if (leg.holds) {
      carry(index, index + 1);
    }
  }
  if (!early_) {
    carry(authority + 1, legs_.size());
  }
  co_await gather();
  if (is_lost_) {
    co_return std::nullopt;  // The followers may count on from the earlier number.
  }
  acknowledge();
  co_return count(State::taken);
}

/// Has the replicas from `first` to before `end` follow the authority.
Detached ReplicaWrite::carry(std::size_t first, std::size_t end) {
  const Call& write = legs_[authority_];
  Routes some{replicas_.all[authority_]};
  for (std::size_t index = first; index < end; ++index) {
    some.push_back(replicas_.all[index]);
    legs_[index].state = State::away;
  }
  Versions versions(some.size());
  const Followers::Outcome outcome = co_await replicas_.followers.follow(
      some, write, write.reply, versions, !counts_, counts_ && !early_ ? &scope_.lock() : nullptr);
  is_lost_ = !early_ && outcome == Followers::Outcome::item_lost && write.request.is_cumulative();
  if (replicas_.followers.needs_check(write.request, write.reply, outcome)) {
    home_.settler.watch(write, authority_, first, versions);
  }
  for (std::size_t index = first; index < end; ++index) {
    legs_[index].state = versions[index - first + 1] ? State::taken : State::missed;
  }
  wake();
}

/// For a follower that was behind, and so may have this write already, by way of a copy. Only
/// the authority is known to have it.
Detached ReplicaWrite::refresh(std::size_t index) {
  legs_[index].state = State::away;
  const bool in_line = co_await give_latest(home_, index, legs_[index], authority_, authority_ + 1);
  legs_[index].state = in_line ? State::taken : State::missed;
  wake();
}

/// Waits until enough replicas have the write. One that is behind is sent it only if it is needed.
Async<void> ReplicaWrite::gather() {
  const Key& key = scope_.request.key;
  for (std::size_t first = first_not_missed(); first < legs_.size(); first = first_not_missed()) {
    const bool enough = legs_[first].state == State::taken && count(State::taken) >= home_.min_acks;
    const std::size_t unsent = std::ranges::find(legs_, State::unsent, &Leg::state) - legs_.begin();
    if (count(State::away) != 0 && unsent != first && !(enough && early_ && early_->may_trail())) {
      co_await Progress{{}, *this};
    } else if (enough || unsent == legs_.size()) {
      break;
    } else if (!replicas_.context.lags.try_hold(replicas_.place(unsent, key))) {
      const bool caught_up = co_await replicas_.caught_up(unsent, key);
      if (!caught_up) {
        legs_[unsent].state = State::missed;
        legs_[unsent].reply = ReplicaSet::still_behind();
      }
    } else if (legs_[unsent].holds = true; !is_plain_) {
      refresh(unsent);
    } else {
      start(unsent);
    }
  }
}

void ReplicaWrite::acknowledge() {
  is_acknowledged_ = true;
  for (std::size_t index = 0; index < legs_.size(); ++index) {
    Leg& leg = legs_[index];
    const Lags::Place place = replicas_.place(index, leg.request.key);
    if (leg.holds) {
      replicas_.context.lags.acknowledge(place, leg.state != State::away);
    } else if (early_ && leg.state != State::taken) {
      replicas_.context.lags.pass_by(place);
      leg.holds = true;
    }
    if (early_ && (leg.state == State::away || leg.state == State::unsent)) {
      early_->trail(replicas_[index], leg.request);
    }
  }
  conclude();
}

/// For the legs that have ended since the last time.
void ReplicaWrite::conclude() {
  const Call& write = legs_[authority_];
  const bool was_quick = replicas_.context.scheduler.now() - began_ < Settler::delay;
  const bool is_watched =
      is_plain_ && is_acknowledged_ && Settler::is_needed_for(write.request, was_quick);
  Versions versions(is_watched ? legs_.size() - authority_ : 0);
  for (std::size_t index = 0; index < legs_.size(); ++index) {
    Leg& leg = legs_[index];
    if (leg.state == State::away || std::exchange(leg.is_concluded, true)) {
      continue;
    }
    const bool follows = is_acknowledged_ && index > authority_;
    if (follows && leg.state == State::missed && early_) {
      replicas_[index].forget(leg.request.key, Forget::missed_write);
    } else if (follows && leg.state == State::missed) {
      scope_.missed(replicas_[index]);
    } else if (follows && leg.state == State::taken && is_watched) {
      versions[index - authority_] = leg.reply.cas;
    }
    if (leg.holds && !replicas_.context.lags.release(replicas_.place(index, leg.request.key))) {
      catch_up(home_, index, leg);
    }
  }
  if (is_watched) {
    versions.front() = write.reply.cas;
    home_.settler.watch(write, std::move(versions), was_quick);
  }
}

void ReplicaWrite::LetGo::operator()(ReplicaWrite* write) const {
  std::unique_ptr<ReplicaWrite> owned(write);
  if (write->early_) {
    write->see_through(std::move(owned));
  } else {
    write->replicas_.spoil(
        write->legs_.front().request.key);  // Another route may have them behind.
  }
}

Detached ReplicaWrite::see_through(std::unique_ptr<ReplicaWrite> /*self*/) {
  for (conclude(); count(State::away) != 0; conclude()) {
    co_await Progress{{}, *this};
  }
}

}  // namespace keyway
