#include "routing/copying/replica_writer.hpp"

#include <algorithm>

#include "routing/core/marks.hpp"
#include "routing/core/note_barrier.hpp"

namespace keyway {
namespace {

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

Async<void> ReplicaWriter::note_misses(Subcalls& calls, const Versions& versions) {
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
