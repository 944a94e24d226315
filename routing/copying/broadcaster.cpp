#include "routing/copying/broadcaster.hpp"

#include <algorithm>

#include "routing/copying/item.hpp"

namespace keyway {

void Broadcaster::add_target(Targets& targets, Route& child, const Request& request) const {
  Route* const target = &child.taker_of(request);
  if (targets.size() == 1 && !targets_.contains(targets.front())) {
    targets.clear();
  }
  if (targets.empty() || (targets_.contains(target) && std::ranges::count(targets, target) == 0)) {
    targets.push_back(target);
  }
}

/// It goes by the key as it is stored, which all spellings have in common.
LockName Broadcaster::lock_name(Route& to, const Request& request) const {
  Route& taker = to.taker_of(request);
  const auto found = targets_.find(&taker);
  const Target target = found != targets_.end() ? found->second : Target{};
  Walk walk{.every_place = true};
  if (target.shortens_keys) {
    taker.walk({.command = Command::get, .key = request.key}, walk);
  }
  return {LockName::Kind::region,
          walk.places.empty() ? request.key.hash() : hash_bytes(walk.places.front().key),
          target.region};
}

void Broadcaster::send(Call& call, Route& to) {
  if (early_) {
    if (const LockName name = lock_name(to, call.request);
        call.directives.stamped || is_trailing(name)) {
      answer(call, send_in_turn(to, call, name));
      return;
    }
  }
  to.send(call);
}

Async<Reply> Broadcaster::send_in_turn(Route& to, const Call& call, LockName name) {
  KeyLock turn(context_, name, KeyLock::Mode::shared);
  const bool in_time = co_await turn.acquire();
  turn.release();
  if (!in_time) {
    co_return KeyLock::gave_up();
  }
  Subcall attempt(call.request, call.directives);
  co_await attempt.ask(to);
  // A route that takes several steps may have fallen behind before it took the stamp.
  if (call.directives.stamped && is_trailing(name)) {
    WriteClock::void_stamp(attempt.reply.stamp);
  }
  co_return std::move(attempt.reply);
}

Async<Reply> Broadcaster::send(const Targets& targets, WriteScope& scope) {
  Subcalls calls;
  calls.reserve(targets.size());
  Subcall& first = calls.emplace_back(scope.request, scope.directives);
  first.start(*this, *targets.front());
  const bool goes_on = targets.size() > 1 && scope.request.is_write();
  if (!goes_on || scope.request.cas) {
    co_await first.finished();
    const std::optional<Request> next =
        goes_on ? passed_on(scope.request, first.reply) : std::nullopt;
    if (!next) {
      co_return std::move(first.reply);
    }
    scope.request = *next;
  }
  const auto whole = early_ ? std::allocate_shared<EarlyAnswers::Write>(
                                  transit::Allocator<EarlyAnswers::Write>(), *early_)
                            : nullptr;
  const bool trails = whole && whole->may_trail();
  for (Route* other : std::span(targets).subspan(1)) {
    if (trails) {
      trail(*other, scope, whole);
    } else {
      calls.emplace_back(scope.request, scope.directives).start(*this, *other);
    }
  }
  for (std::size_t index = 0; index < calls.size(); ++index) {
    co_await calls[index].finished();
    if (has_missed(calls[index].reply)) {
      scope.missed(*targets[index]);
    }
  }
  co_return std::move(first.reply);
}

/// It takes what it needs of `write`, and its place in the queue, before it first waits.
Detached Broadcaster::trail(Route& to, const Call& write,
                            std::shared_ptr<EarlyAnswers::Write> whole) {
  Subcall attempt(write.request, write.directives);
  KeyLock turn(context_, lock_name(to, write.request), KeyLock::Mode::exclusive);
  const bool is_first = turn.try_acquire();
  whole->trail(to, write.request);
  bool in_time = true;
  if (!is_first) {
    in_time = co_await turn.acquire();
  }
  if (in_time) {
    co_await attempt.ask(to);
  }
  if (!in_time || has_missed(attempt.reply)) {
    to.forget(attempt.request.key, Forget::missed_write);
  }
}

}  // namespace keyway
