#include "routing/copying/replica_writer.hpp"

#include <algorithm>

#include "routing/copying/tokens.hpp"
#include "routing/core/marks.hpp"
#include "routing/core/note_barrier.hpp"

namespace keyway {
namespace {

/// Whether no later replica may decide a write that has failed like this.
bool is_final(const Call& write, const Reply& failure) {
  return write.directives.first_only || failure.undecided ||
         (failure.maybe_executed && write.request.is_cumulative());
}

/// Moves the reply that the client is to have to `best`: of those that took effect, the first that
/// found an item, or else the first.
Versions take_best(Subcalls& calls, Reply& best) {
  Versions versions(calls.size());
  Reply* chosen = nullptr;
  for (std::size_t index = 0; index < calls.size(); ++index) {
    if (Reply& reply = calls[index].reply; took_effect(reply)) {
      chosen = chosen == nullptr || (reply.ok() && !chosen->ok()) ? &reply : chosen;
      versions[index] = reply.cas;
    }
  }
  best = std::move(chosen != nullptr ? *chosen : calls.front().reply);
  return versions;
}

}  // namespace

ReplicaWriter::ReplicaWriter(Route& route, Replicas replicas, const Rules& rules,
                             const ReplicaLags& lags, const Repairer& repairer,
                             const RouteContext& context)
    : replicas_(replicas),
      rules_(rules),
      lags_(lags),
      repairer_(repairer),
      context_(context),
      keep_order_(std::ranges::all_of(replicas, &Route::keeps_order)),
      followers_(context, repairer, rules.shared),
      settler_(route, replicas, lags, followers_, context) {
  if (rules.trailing_bytes) {
    trailer_.emplace(route, replicas,
                     Trailer::Rules{rules.min_acks, rules.shared, *rules.trailing_bytes}, lags,
                     followers_, settler_, context);
  }
}

void ReplicaWriter::send(Call& call) {
  if (call.request.invalidate) {
    settler_.hurry();  // A look at a stale item would keep its token from a reader for a moment.
  }
  if (call.is_conditional()) {
    answer(call, write_conditional(call));
  } else if (trailer_) {
    answer(call, write_early(call));
  } else {
    write_all(call);
  }
}

Detached ReplicaWriter::write_all(Call& call) {
  Directives directives = call.spread();
  std::optional<KeyLock> lock(std::in_place, context_.locks, context_.scheduler, directives,
                              KeyLock::Mode::shared);
  const bool in_time = co_await lock->acquire();
  if (in_time) {
    const Time began = context_.scheduler.now();
    Subcalls calls = broadcast(call.request, directives);
    for (Subcall& each : calls) {
      co_await each.finished();
    }
    Versions versions = take_best(calls, call.reply);
    const std::size_t acks = count_taken(versions);
    if (acks != 0 && acks < calls.size()) {
      co_await note_misses(calls, versions);
    }
    lags_.spoil(call.request.key);
    const bool was_quick = context_.scheduler.now() - began < Settler::delay;
    if (rules_.shared && Settler::is_needed_for(call.request, was_quick)) {
      settler_.watch(calls.front(), std::move(versions), was_quick);
    }
    if (acks != 0 && acks < rules_.min_acks) {
      call.reply = acknowledged({}, acks);
    }
  } else {
    call.reply = KeyLock::gave_up();
  }
  lock.reset();
  call.finish();
}

Async<Reply> ReplicaWriter::write_early(const Call& call) {
  Subcall write(call.request, call.spread());
  KeyLock lock(context_.locks, context_.scheduler, write.directives, KeyLock::Mode::shared);
  const bool in_time = co_await lock.acquire();
  if (!in_time) {
    co_return KeyLock::gave_up();
  }
  ask_for_version(write.request);
  repairer_.mark_if_removal(write);
  const std::shared_ptr<Trailer::Write> trailing = trailer_->begin(write);
  Reply reply;
  const std::size_t acks = co_await trailing->broadcast(reply);
  if (acks == 0) {
    co_return reply;
  }
  if (const std::size_t authority = trailing->authority(); authority != 0) {
    Subcall mark(peek_at(write.request.key), own(write));
    if (rules_.shared && write.directives.mark == MarkId::none) {
      mark_as_missed(mark);
      mark.start(*replicas_[authority]);
    }
    co_await context_.notes.passed(context_.scheduler);
    co_await mark.finished();
  }
  co_return acknowledged(std::move(reply), acks);
}

/// The Settler needs the CAS that a plain store leaves.
void ReplicaWriter::ask_for_version(Request& write) const {
  if (rules_.shared && write.operation() == Operation::store && !write.want.cas) {
    write.want.cas = true;
    // A server without meta may leave out what a classic command asks for.
    write.command = write.has_later_flags() || write.create ? write.command : Command::set;
  }
}

/// Sends a plain write to all replicas at once.
Subcalls ReplicaWriter::broadcast(const Request& write, const Directives& directives) const {
  Subcalls calls;
  calls.reserve(replicas_.size());
  for (const Route::Ptr& replica : replicas_) {
    Subcall& call = calls.emplace_back(write, directives);
    ask_for_version(call.request);
    if (calls.size() == 1) {
      repairer_.mark_if_removal(call);
    } else {
      const Subcall& previous = calls[calls.size() - 2];
      call.directives.mark = previous.directives.mark;
      if (previous.has_failed()) {
        mark_as_missed(call);
      }
    }
    call.start(*replica);
  }
  return calls;
}

/// Until the journal is replayed, other processes can find an old item on the replica that missed
/// the write. The mark keeps them from spreading it.
void ReplicaWriter::mark_as_missed(Call& write) const {
  if (rules_.shared && write.directives.mark == MarkId::none) {
    write.directives.mark = context_.marks.for_missed_write();
  }
}

Async<bool> ReplicaWriter::note_misses(Subcalls& calls, const Versions& versions) {
  bool missed = false;
  for (std::size_t index = 0; index < calls.size(); ++index) {
    Subcall& call = calls[index];
    if (!versions[index]) {
      replicas_[index]->forget(call.request.key, Forget::missed_write);
      missed = true;
    } else if (missed && rules_.shared && call.directives.mark == MarkId::none) {
      call.request = peek_at(call.request.key);
      call.directives = own(call);
      mark_as_missed(call);
      call.start(*replicas_[index]);
    }
  }
  co_await context_.notes.passed(context_.scheduler);
  for (Subcall& call : calls) {
    co_await call.finished();
  }
  co_return missed;
}

Async<Reply> ReplicaWriter::write_conditional(const Call& call) {
  Subcall write(call.request, call.spread());
  write.directives.first_only = call.directives.first_only || rules_.first_only;
  Request& request = write.request;
  request.want.value = request.want.value || request.operation() == Operation::arithmetic;
  request.want.cas = request.want.cas || (request.create && request.operation() == Operation::read);
  repairer_.mark_if_removal(write);
  Reply earlier;
  if (keep_order_ && followers_.can_align() && request.is_cumulative() && !request.cas &&
      !write.directives.holds_lock) {
    earlier = co_await count(write);
    const bool gave_up = earlier.fault == Fault::overloaded && earlier.server == ServerId::none;
    if (!earlier.failed() || gave_up || is_final(write, earlier)) {
      co_return earlier;
    }
    write.directives.holds_lock = false;
  }
  co_return co_await decide(write, std::move(earlier));
}

/// Has the first replica decide a cumulative write, beside the others of its key. One of them at a
/// time then brings the followers in line, for all that have been decided by then.
Async<Reply> ReplicaWriter::count(Subcall& write) {
  KeyLock lock(context_.locks, context_.scheduler, write.directives, KeyLock::Mode::counting);
  const bool in_time = co_await lock.acquire();
  if (!in_time) {
    co_return KeyLock::gave_up();
  }
  const std::shared_ptr<Trailer::Write> trailing = trailer_ ? trailer_->begin(write) : nullptr;
  Directives second = lock.turnstile();
  std::optional<KeyLock> turnstile(std::in_place, context_.locks, context_.scheduler, second,
                                   KeyLock::Mode::shared);
  co_await turnstile->acquire();
  Reply reply = co_await decide_at(0, write, false);
  if (!reply.ok()) {
    co_return reply;
  }
  if (trailing) {
    const std::size_t acks = co_await trailing->follow(0, reply, false);
    co_return acknowledged(std::move(reply), acks);
  }
  lock.enlist(rules_.identity + write.request.key.hash());
  turnstile.reset();
  std::optional<std::size_t> acks = co_await lock.turn();
  if (!acks) {
    lock.cover_enlisted();  // The authority is not read if no follower answers.
    acks = co_await follow(write, reply, replicas_, &lock);
    lock.end_job(acks);
  }
  co_return acknowledged(std::move(reply), acks);
}

/// If the first replica has been tried already, `earlier` is its failure.
Async<Reply> ReplicaWriter::decide(Subcall& write, Reply earlier) {
  KeyLock lock(context_.locks, context_.scheduler, write.directives, KeyLock::Mode::exclusive);
  const bool in_time = co_await lock.acquire();
  if (!in_time) {
    co_return KeyLock::gave_up();
  }
  const Request& request = write.request;
  if (request.cas && Backend::may_be_tagged(*request.cas)) {
    co_await exchange_token(write, replicas_, rules_.prefer, lags_, followers_);
  }
  const std::shared_ptr<Trailer::Write> trailing = trailer_ ? trailer_->begin(write) : nullptr;
  Reply reply = std::move(earlier);
  bool in_doubt = false;
  bool unsure = reply.unsure;
  std::size_t authority = reply.failed() ? 1 : 0;
  for (; authority < replicas_.size(); ++authority) {
    if (authority != 0 && request.operation() == Operation::store && !request.is_cumulative()) {
      mark_as_missed(write);
    }
    reply = co_await decide_at(authority, write, unsure);
    in_doubt = in_doubt || reply.maybe_executed;
    unsure = unsure || (reply.failed() && reply.unsure);
    if (!reply.failed() || is_final(write, reply)) {
      break;
    }
  }
  if (reply.failed()) {
    reply.maybe_executed = in_doubt;
    reply.unsure = unsure;
    co_return reply;
  }
  for (std::size_t index = 0; index < authority && (reply.ok() || in_doubt); ++index) {
    replicas_[index]->forget(request.key, Forget::missed_write);
  }
  if (reply.ok() && trailing) {
    const std::size_t acks = co_await trailing->follow(authority, reply, true);
    reply = acknowledged(std::move(reply), acks);
  } else if (reply.ok()) {
    const std::optional<std::size_t> acks =
        co_await follow(write, reply, replicas_.subspan(authority), nullptr);
    reply = acknowledged(std::move(reply), acks);
  }
  if (authority != 0) {
    co_await context_.notes.passed(context_.scheduler);
  }
  co_return reply;
}

/// A replica that is behind neither decides nor is a source of the item.
Async<Reply> ReplicaWriter::decide_at(std::size_t authority, Subcall& write, bool unsure) const {
  const Key& key = write.request.key;
  if (lags_.is_behind(authority, key)) {
    const bool caught_up = co_await lags_.caught_up(authority, key);
    if (!caught_up) {
      co_return ReplicaLags::still_behind();
    }
  }
  std::vector<Route::Ptr, transit::Allocator<Route::Ptr>> sources;
  sources.reserve(replicas_.size() - authority - 1);
  for (std::size_t index = authority + 1; index < replicas_.size(); ++index) {
    if (!lags_.is_behind(index, key)) {
      sources.push_back(replicas_[index]);
    }
  }
  co_return co_await repairer_.decide(*replicas_[authority], sources, write, unsure);
}

/// With a `counting` lock the write is not alone, and this does the job of those that are queued.
Async<std::optional<std::size_t>> ReplicaWriter::follow(const Call& write, const Reply& decided,
                                                        Replicas replicas, KeyLock* counting) {
  const Request& request = write.request;
  Versions versions(replicas.size());
  const Followers::Outcome outcome =
      co_await followers_.follow(replicas, write, decided, versions, counting == nullptr, counting);
  lags_.spoil(request.key);
  if (outcome == Followers::Outcome::item_lost && request.is_cumulative()) {
    co_return std::nullopt;  // The followers may count on from the earlier number.
  }
  const std::size_t acks = count_taken(versions);
  for (std::size_t index = 0; index < replicas.size(); ++index) {
    if (!versions[index]) {
      replicas[index]->forget(request.key, Forget::missed_write);
    }
  }
  if (acks < replicas.size()) {
    co_await context_.notes.passed(context_.scheduler);
  }
  if (followers_.needs_check(request, decided, outcome)) {
    settler_.watch(write, std::move(versions));
  }
  co_return acks;
}

Reply ReplicaWriter::acknowledged(Reply reply, std::optional<std::size_t> acks) const {
  if (acks >= rules_.min_acks) {
    return reply;
  }
  reply = acks ? Reply::failure(Fault::down, "fewer replicas than min_acks took the write")
               : Reply::failure(Fault::server, "the deciding replica failed during the write");
  reply.maybe_executed = true;
  return reply;
}

}  // namespace keyway
