#include "routing/copying/mover.hpp"

#include <algorithm>

namespace keyway {

void Mover::send(Call& call, Sources sources) {
  if (!call.request.is_write()) {
    answer(call, read(call, std::move(sources.readable)));
    return;
  }
  WriteScope::open(route_, call, [this, sources = std::move(sources)](WriteScope& scope) {
    return write(scope, sources);
  });
}

Async<Reply> Mover::read(const Call& call, Routes sources) {
  const bool is_own = call.directives.own;
  Subcall attempt(call.request, call.directives);
  co_await attempt.ask(target_);
  const bool passes_on = attempt.reply.failed() && rules_.passes_failure && !is_own;
  if ((attempt.reply.status != Status::not_found && !passes_on) || sources.empty()) {
    co_return std::move(attempt.reply);
  }
  Subcall former(call.request, unmarked(call));
  Route* source = nullptr;
  bool unsure = attempt.reply.unsure;
  for (auto each = sources.begin(); each != sources.end() && source == nullptr; ++each) {
    co_await former.ask(**each);
    source = former.reply.ok() ? each->get() : nullptr;
    unsure = unsure || former.reply.unsure;
  }
  // Such a read is followed by a write that must find the same item.
  const bool must_move = source != nullptr && !passes_on && (is_own || call.request.want.cas);
  if (source != nullptr && !passes_on && !former.reply.won) {
    context_.counters.add(Count::resize_fills, rules_.are_one && !is_own ? 1 : 0);
    const Repairer::Outcome outcome = co_await fill(*source, attempt, must_move);
    if (outcome == Repairer::Outcome::ttl_unknown) {
      co_return std::move(former.reply);  // Writes go there too.
    }
  }
  // A write may have taken the key from one place to the other between the two questions.
  if (must_move || (source == nullptr && rules_.are_one)) {
    co_await attempt.ask(target_);
  }
  const bool is_found = must_move && (attempt.reply.ok() || is_own);
  Reply& reply = passes_on || (source != nullptr && !is_found) ? former.reply : attempt.reply;
  reply.unsure = reply.unsure || (unsure && !reply.ok());
  co_return std::move(reply);
}

/// The key's lock is not enough: a route above may hold it in a mode that lets writes overlap.
Async<Repairer::Outcome> Mover::fill(Route& source, const Call& read, bool waits) {
  Subcall about(read.request, read.directives);
  KeyLock key(context_, about, KeyLock::Mode::exclusive);
  KeyLock moving(context_, lock_name(read.request.key), KeyLock::Mode::exclusive);
  for (KeyLock* lock : {&key, &moving}) {
    bool has_lock = false;
    if (waits) {
      has_lock = co_await lock->acquire();
    } else {
      has_lock = lock->try_acquire();
    }
    if (!has_lock) {
      co_return Repairer::Outcome::contested;
    }
  }
  co_return co_await repairer_.fill(target_, source, about, Repairer::Target::decides);
}

Async<Reply> Mover::write(WriteScope& scope, const Sources& sources) {
  KeyLock moving(context_, lock_name(scope.request.key),
                 rules_.one_at_a_time ? KeyLock::Mode::exclusive : KeyLock::mode_for(scope));
  const bool in_time = co_await moving.acquire();
  if (!in_time) {
    co_return KeyLock::gave_up();
  }
  repairer_.mark_if_removal(scope);
  if (scope.is_conditional()) {
    Repairer::Decision decision =
        co_await repairer_.decide_anywhere(target_, sources.readable, scope);
    if (decision.reply.undecided && repairer_.is_shared()) {
      const bool forgoes = co_await last_resort_.applies(scope, decision.reply);
      decision.reply =
          forgoes ? last_resort_.miss(scope, decision.reply) : std::move(decision.reply);
    }
    if (decision.holder != nullptr || (!decision.reply.ok() && !decision.reply.maybe_executed)) {
      co_return std::move(decision.reply);
    }
    scope.reply = std::move(decision.reply);
  } else {
    scope.start(target_);
  }
  Subcall remove(repairer_.at_source(scope.request), scope.directives);
  remove.directives.mark_read = MarkRead::none;
  remove.directives.is_covered = true;
  bool had_item = false;
  for (const Route::Ptr& source : sources.all) {
    std::optional<bool> is_target = false;
    if (rules_.are_one) {
      co_await scope.finished();
      is_target = co_await rules_.are_one(*source, scope.request.key,
                                          scope.reply.ok() ? scope.reply.server : ServerId::none);
    }
    remove.reply = Reply::of(is_target ? Status::not_found : Status::failed);
    if (is_target == false) {
      co_await remove.ask(*source);
    }
    if (!took_effect(remove.reply)) {
      scope.missed(*source);
    }
    had_item = had_item || (remove.reply.ok() && std::ranges::count(sources.readable, source) != 0);
  }
  co_await scope.finished();
  if (had_item && scope.reply.status == Status::not_found) {
    scope.reply.status = Status::ok;
  }
  co_return std::move(scope.reply);
}

}  // namespace keyway
