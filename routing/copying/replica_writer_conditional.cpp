// The writes that depend on the stored item: one replica decides them, and the others follow.

#include <algorithm>

#include "routing/copying/replica_writer.hpp"
#include "routing/copying/tokens.hpp"
#include "routing/core/note_barrier.hpp"

namespace keyway {
namespace {

/// Whether no later replica may decide a write that has failed like this.
bool is_final(const Call& write, const Reply& failure) {
  return write.directives.first_only || failure.undecided ||
         (failure.maybe_executed && write.request.is_cumulative());
}

}  // namespace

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
    Decision counted = co_await count(write);
    earlier = std::move(counted.reply);
    const bool gave_up = earlier.fault == Fault::overloaded && earlier.server == ServerId::none;
    if (counted.holder == nullptr && (!earlier.failed() || gave_up || is_final(write, earlier))) {
      co_return earlier;
    }
    write.directives.holds_lock = false;
  }
  co_return co_await decide(write, std::move(earlier));
}

/// Has the first replica decide a cumulative write, beside the others of its key. One of them at a
/// time then brings the followers in line, for all that have been decided by then.
Async<Repairer::Decision> ReplicaWriter::count(Subcall& write) {
  KeyLock lock(context_.locks, context_.scheduler, write.directives, KeyLock::Mode::counting);
  const bool in_time = co_await lock.acquire();
  if (!in_time) {
    co_return Decision{KeyLock::gave_up()};
  }
  const std::shared_ptr<Trailer::Write> trailing = trailer_ ? trailer_->begin(write) : nullptr;
  Directives second = lock.turnstile();
  std::optional<KeyLock> turnstile(std::in_place, context_.locks, context_.scheduler, second,
                                   KeyLock::Mode::shared);
  co_await turnstile->acquire();
  Decision decision = co_await decide_at(0, write, false);
  Reply& reply = decision.reply;
  if (decision.holder != nullptr || !reply.ok()) {
    co_return decision;
  }
  if (trailing) {
    const std::size_t acks = co_await trailing->follow(0, reply, false);
    co_return Decision{acknowledged(std::move(reply), acks)};
  }
  lock.enlist(rules_.identity + write.request.key.hash());
  turnstile.reset();
  std::optional<std::size_t> acks = co_await lock.turn();
  if (!acks) {
    lock.cover_enlisted();  // The authority is not read if no follower answers.
    acks = co_await follow(write, reply, replicas_, &lock);
    lock.end_job(acks);
  }
  co_return Decision{acknowledged(std::move(reply), acks)};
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
    Decision decision = co_await decide_at(authority, write, unsure);
    if (decision.holder != nullptr) {
      continue;  // Every process finds the same, so this is no handing over.
    }
    reply = std::move(decision.reply);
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
Async<Repairer::Decision> ReplicaWriter::decide_at(std::size_t authority, Subcall& write,
                                                   bool unsure) const {
  const Key& key = write.request.key;
  if (lags_.is_behind(authority, key)) {
    const bool caught_up = co_await lags_.caught_up(authority, key);
    if (!caught_up) {
      co_return Decision{ReplicaLags::still_behind()};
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

}  // namespace keyway
