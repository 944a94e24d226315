#include "routing/copying/replica_writer.hpp"

#include <algorithm>
#include <array>

namespace keyway {

ReplicaWriter::ReplicaWriter(const ReplicaSet& replicas, std::size_t min_acks, std::size_t prefer,
                             std::optional<EarlyAnswers> early)
    : replicas_(replicas),
      prefer_(prefer),
      identity_(hash_bytes({reinterpret_cast<const char*>(replicas.names.data()),
                            std::span(replicas.names).size_bytes()})),
      keep_order_(std::ranges::all_of(replicas.all, &Route::keeps_order)),
      home_{replicas, min_acks, std::move(early)} {}

void ReplicaWriter::send(Call& call) {
  const Request& request = call.request;
  if (request.invalidate) {
    // A look at a stale item would keep its token from a reader for a moment.
    home_.settler.hurry();
  }
  const bool counts = request.is_cumulative() && !request.cas && keep_order_ &&
                      replicas_.followers.can_align() && !call.directives.holds_lock;
  const auto steps =
      call.is_conditional() ? &ReplicaWriter::write_conditional : &ReplicaWriter::write_plain;
  WriteScope::open(replicas_.route, call, std::bind_front(steps, this),
                   counts ? std::optional(KeyLock::Mode::counting) : std::nullopt);
}

Async<Reply> ReplicaWriter::write_plain(WriteScope& scope) {
  Request& request = scope.request;
  // The Settler needs the CAS that a store leaves.
  if (replicas_.repairer.is_shared() && request.operation() == Operation::store &&
      !request.want.cas) {
    request.want.cas = true;
    // A server without meta may leave out what a classic command asks for.
    request.command = request.has_later_flags() || request.create ? request.command : Command::set;
  }
  replicas_.repairer.mark_if_removal(scope);
  return ReplicaWrite::send(begin(scope));
}

Async<Reply> ReplicaWriter::write_conditional(WriteScope& scope) {
  Request& request = scope.request;
  request.want.value = request.want.value || request.operation() == Operation::arithmetic;
  request.want.cas = request.want.cas || (request.create && request.operation() == Operation::read);
  replicas_.repairer.mark_if_removal(scope);
  Decision counted;
  if (scope.lock().mode() == KeyLock::Mode::counting) {
    counted = co_await count(scope);
    if (counted.holder == nullptr &&
        (!counted.reply.failed() || is_final(scope, 0, counted.reply))) {
      co_return std::move(counted.reply);
    }
    scope.lock().change_to(KeyLock::Mode::exclusive);
    const bool in_time = co_await scope.lock().acquire();
    if (!in_time) {
      co_return KeyLock::gave_up();
    }
  }
  Reply reply = co_await decide(scope, std::move(counted.reply));
  if (reply.failed()) {
    scope.give_up();
    const bool forgoes = co_await replicas_.forgoes(scope, reply);
    reply = forgoes ? replicas_.last_resort.miss(scope, reply) : std::move(reply);
  }
  co_return reply;
}

/// Whether no later replica may decide a write that has failed like this. A touch decides nothing.
bool ReplicaWriter::is_final(WriteScope& write, std::size_t replica, const Reply& failure) const {
  const Request& request = write.request;
  const bool is_touch = request.operation() == Operation::read && !request.create;
  write.reply = failure;
  return failure.undecided || !write.may_go_on() ||
         !(is_touch || replicas_[replica].absence(request.key).is_agreed);
}

/// Has the first replica decide a cumulative write, beside the others of its key. One of them at a
/// time then brings the followers in line, for all that have been decided by then.
Async<Repairer::Decision> ReplicaWriter::count(WriteScope& scope) {
  KeyLock& lock = scope.lock();
  const ReplicaWrite::Ptr write = begin(scope);
  KeyLock unread(replicas_.context, lock.for_reading_count(), KeyLock::Mode::shared);
  co_await unread.acquire();
  Decision decision = co_await decide_at(0, scope, false);
  if (decision.holder != nullptr || !decision.reply.ok()) {
    co_return decision;
  }
  std::optional<std::size_t> acks;
  if (!home_.early) {
    lock.enlist(identity_ + scope.request.key.hash());
    unread.release();
    acks = co_await lock.turn();
  }
  if (!acks) {
    lock.cover_enlisted();  // The authority is not read if no follower answers.
    acks = co_await write->follow(0, decision.reply, true);
    lock.end_job(acks);
  }
  co_return Decision{home_.acknowledged(std::move(decision.reply), acks)};
}

/// If the first replica has been tried already, `earlier` is its failure.
Async<Reply> ReplicaWriter::decide(WriteScope& scope, Reply earlier) {
  const Request& request = scope.request;
  if (request.cas && Backend::may_be_tagged(*request.cas)) {
    co_await take_followers_token(scope);
  }
  const ReplicaWrite::Ptr write = begin(scope);
  Reply reply = std::move(earlier);
  bool in_doubt = false;
  bool unsure = reply.unsure;
  std::size_t authority = reply.failed() ? 1 : 0;
  for (; authority < replicas_.size(); ++authority) {
    Decision decision = co_await decide_at(authority, scope, unsure);
    if (decision.holder != nullptr) {
      continue;  // Every process finds the same, so this is no handing over.
    }
    reply = std::move(decision.reply);
    in_doubt = in_doubt || reply.maybe_executed;
    unsure = unsure || (reply.failed() && reply.unsure);
    if (!reply.failed() || is_final(scope, authority, reply)) {
      break;
    }
  }
  if (reply.failed()) {
    reply.maybe_executed = in_doubt;
    reply.unsure = unsure;
    co_return reply;
  }
  for (std::size_t index = 0; index < authority && (reply.ok() || in_doubt); ++index) {
    scope.missed(replicas_[index]);
  }
  if (!reply.ok()) {
    co_return reply;
  }
  const std::optional<std::size_t> acks = co_await write->follow(authority, reply, false);
  co_return home_.acknowledged(std::move(reply), acks);
}

/// A replica that is behind neither decides nor is a source of the item.
Async<Repairer::Decision> ReplicaWriter::decide_at(std::size_t authority, Subcall& write,
                                                   bool unsure) const {
  const Key& key = write.request.key;
  const bool caught_up = co_await replicas_.caught_up(authority, key);
  if (!caught_up) {
    co_return Decision{ReplicaSet::still_behind()};
  }
  Routes sources;
  sources.reserve(replicas_.size() - authority - 1);
  for (std::size_t index = authority + 1; index < replicas_.size(); ++index) {
    if (!replicas_.is_behind(index, key)) {
      sources.push_back(replicas_.all[index]);
    }
  }
  co_return co_await replicas_.repairer.decide(replicas_[authority], sources, write, unsure);
}

/// A follower whose item is not the authority's is brought in line, so that the client's next
/// attempt can succeed.
Async<void> ReplicaWriter::take_followers_token(Call& write) const {
  const Key& key = write.request.key;
  Subcall ours(whole_item(key), own(write));
  std::size_t authority = 0;
  for (; authority + 1 < replicas_.size(); ++authority) {
    const bool caught_up = co_await replicas_.caught_up(authority, key);
    if (!caught_up) {
      co_return;
    }
    co_await ours.ask(replicas_[authority]);
    if (!ours.reply.failed()) {
      break;
    }
  }
  for (std::size_t turn = 0;
       turn < replicas_.size() && ours.reply.ok() && ours.reply.cas != write.request.cas; ++turn) {
    const std::size_t follower = (prefer_ + turn) % replicas_.size();
    if (follower <= authority || replicas_.is_behind(follower, key)) {
      continue;
    }
    const bool differs = co_await exchange_token(write, replicas_[follower], ours.directives,
                                                 replicas_[authority], &ours.reply);
    if (differs) {
      const std::array pair{replicas_.all[authority], replicas_.all[follower]};
      const Subcall about({.command = Command::remove, .key = key}, unmarked(write));
      Versions versions(pair.size());
      const bool copied =
          co_await replicas_.followers.copy(pair, about, versions, Repairer::Ttl::any);
      if (copied && !versions.back()) {
        pair.back()->forget(key, Forget::missed_write);
      }
      break;
    }
  }
}

}  // namespace keyway
