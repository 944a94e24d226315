#include "routing/copying/near_tier.hpp"

#include <functional>

namespace keyway {
namespace {

/// What routes above have decided is about the item, and a copy is not that.
Directives for_near_copy(const Call& call) {
  return {.holds_lock = call.directives.holds_lock,
          .needs_original = call.directives.needs_original,
          .mirrored = call.directives.mirrored,
          .expected = call.directives.expected,
          .ticket = call.directives.ticket,
          .former_hash = call.directives.former_hash};
}

/// The journal, which ends a stand-in copy when its owner is back, would not know of a copy of
/// that.
bool allows_copy(const Directives& above) {
  return !above.needs_original && !above.stand_in && !above.own && !above.stamped &&
         above.mark_read == MarkRead::none && above.mark == MarkId::none;
}

}  // namespace

/// A binary get has a CAS token whether its client wants one or not. See `exchange_token`.
bool NearTier::takes(const Request& request) {
  const Wanted& want = request.want;
  return request.operation() == Operation::read && !request.is_write() && !request.recache &&
         !request.no_bump && !request.has_later_flags() && !want.ttl && !want.fetched &&
         !want.last_access && (!want.cas || request.command == Command::get);
}

void NearTier::send(Call& call) {
  if (call.request.is_write()) {
    WriteScope::open(route_, call, std::bind_front(&NearTier::write, this));
  } else if (takes(call.request) && allows_copy(call.directives)) {
    answer(call, read(call));
  } else {
    source_.send(call);
  }
}

Async<Reply> NearTier::read(const Call& call) {
  Subcall fetch(whole_item(call.request.key), call.directives);
  Subcall look(call.request, for_near_copy(fetch));
  co_await look.ask(near_);
  if (look.reply.ok()) {
    co_return std::move(look.reply);
  }
  // Whoever holds the lock is writing or copying the key already.
  KeyLock lock(context_, fetch, KeyLock::Mode::exclusive);
  if (look.reply.status != Status::not_found || !lock.try_acquire()) {
    fetch.request = call.request;
    co_await fetch.ask(source_);
    co_return std::move(fetch.reply);
  }
  const WriteClock::Copying copying(context_.write_clock);
  const CopyLife life = repairer_.begin_copy();
  co_await fetch.ask(source_);
  if (is_copyable(fetch.reply) && !fetch.reply.token_taken) {
    co_await keep(fetch, life, copying);
  } else if (fetch.reply.ok() && call.request.is_meta()) {
    fetch.request = call.request;  // It may win the recache token.
    co_await fetch.ask(source_);
  }
  co_return std::move(fetch.reply);
}

Async<void> NearTier::keep(const Subcall& fetched, CopyLife life,
                           const WriteClock::Copying& copying) {
  const Key& key = fetched.request.key;
  const std::optional<Request> copy = repairer_.copy_of(key, fetched.reply, StoreMode::add);
  if (!copy) {
    co_return;
  }
  Subcall add(*copy, for_near_copy(fetched));
  const Time now = context_.scheduler.now();
  if (removes(add.request, now) || !life.shorten(add.request, now) || !copying.allowed(now)) {
    co_return;
  }
  co_await add.ask(near_);
  context_.counters.add(Count::repairs, add.reply.ok() ? 1 : 0);
  const Time arrived = context_.scheduler.now();
  if (add.reply.ok() ? life.is_late(arrived) || !copying.allowed(arrived)
                     : add.reply.maybe_executed) {
    near_.forget(key, Forget::missed_write);
  }
}

/// The copy goes whatever the outcome: a write that was refused shows that it may be old.
Async<Reply> NearTier::write(WriteScope& scope) {
  Subcall remove({.command = Command::remove, .key = scope.request.key}, for_near_copy(scope));
  if (scope.request.cas) {
    co_await exchange_token(scope, near_, remove.directives, source_);
  }
  co_await scope.ask(source_);
  co_await remove.ask(near_);
  if (!took_effect(remove.reply)) {
    scope.missed(near_);
  }
  co_return std::move(scope.reply);
}

}  // namespace keyway
