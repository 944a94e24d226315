#include "routing/copying/replica_reader.hpp"

#include "routing/core/key_lock.hpp"

namespace keyway {
namespace {

/// `first`, and then the others in their order.
std::size_t replica_at(std::size_t turn, std::size_t first) {
  return turn == 0 ? first : turn - (turn <= first ? 1 : 0);
}

}  // namespace

/// A hit on the first replica is the common case, and takes nothing but this.
Detached ReplicaReader::read(Call& call) {
  const bool is_free = !needs_authority(call.request);
  const std::size_t first = is_free ? order_.first_for(call) : 0;
  const bool asks = !replicas_.is_behind(first, call.request.key);
  Subcall attempt(call.request, call.directives);
  attempt.directives.is_covered = true;
  if (asks) {
    const Time sent = replicas_.context.scheduler.now();
    start(attempt, call.request, first, is_free ? replica_at(1, first) : first);
    co_await attempt.finished();
    if (is_free) {
      order_.note(first, sent, attempt.reply);
    }
  }
  if (asks && attempt.reply.ok()) {
    call.reply = std::move(attempt.reply);
  } else {
    call.reply = co_await go_on(call, attempt, first, asks);
    // A follower that takes several steps may have fallen behind before it took the stamp.
    if (call.directives.stamped && replicas_.any_behind(call.request.key)) {
      WriteClock::void_stamp(call.reply.stamp);
    }
  }
  call.finish();
}

/// If it `has_asked` the first replica, `attempt` has that one's reply.
Async<Reply> ReplicaReader::go_on(const Call& call, Subcall& attempt, std::size_t first,
                                  bool has_asked) {
  Places empty;
  Reply miss;
  bool unsure = false;
  std::uint64_t behind = 0;
  for (std::size_t turn = 0;
       turn < replicas_.size() && (empty.empty() || rules_.on_miss == OnMiss::next); ++turn) {
    const std::size_t replica = replica_at(turn, first);
    if (turn == 0 ? !has_asked : replicas_.is_behind(replica, call.request.key)) {
      behind |= std::uint64_t{1} << replica;
      continue;
    }
    if (turn != 0) {
      start(attempt, call.request, replica, replica);
      co_await attempt.finished();
    }
    if (attempt.reply.ok()) {
      if (rules_.repairs && !empty.empty() && !attempt.reply.won && !call.directives.own) {
        co_return co_await repair(attempt, replicas_[replica], empty);
      }
      co_return std::move(attempt.reply);
    }
    unsure = unsure || attempt.reply.unsure;
    if (attempt.reply.status == Status::not_found) {
      empty.push_back(&replicas_[replica]);
      miss = attempt.reply;
    }
  }
  if (empty.empty() && behind != 0) {
    attempt.reply = co_await read_behind(attempt, behind);
  }
  Reply& reply = empty.empty() ? attempt.reply : miss;
  reply.unsure = !reply.ok() && (reply.unsure || unsure);
  if (reply.failed()) {
    const bool forgoes = co_await replicas_.forgoes(call, reply);
    reply = forgoes ? replicas_.last_resort.miss(call, reply) : std::move(reply);
  }
  co_return std::move(reply);
}

bool ReplicaReader::may_hedge(const Call& read, std::size_t replica, std::size_t hedge) const {
  if (hedge == replica || hedge >= replicas_.size() || read.directives.own) {
    return false;
  }
  // The slower of the two goes on after the answer, and would repair under a lock that is gone.
  const bool outlasts_lock =
      read.directives.holds_lock && (replicas_[replica].repairs() || replicas_[hedge].repairs());
  return !outlasts_lock && !replicas_.is_behind(hedge, read.request.key);
}

/// `hedge` is the replica to ask as well if this one is slow.
void ReplicaReader::start(Subcall& attempt, const Request& read, std::size_t replica,
                          std::size_t hedge) {
  const bool hedges = hedger_.is_on() && may_hedge(attempt, replica, hedge);
  if (read.want.cas && read.command == Command::get) {
    // A follower's token must be that of its own authority, where exchange_token can find it.
    const bool is_nested = replicas_[replica].repairs() || (hedges && replicas_[hedge].repairs());
    attempt.request.command = is_nested && (replica != 0 || hedges) ? Command::gets : Command::get;
  }
  if (hedges) {
    attempt.start(hedger_, replicas_[replica], replicas_[hedge]);
  } else {
    attempt.start(replicas_[replica]);
  }
}

/// `replicas` has a bit for each.
Async<Reply> ReplicaReader::read_behind(Subcall& attempt, std::uint64_t replicas) {
  for (std::size_t replica = 0; replica < replicas_.size(); ++replica) {
    if ((replicas >> replica & 1U) == 0) {
      continue;
    }
    const bool caught_up = co_await replicas_.caught_up(replica, attempt.request.key);
    if (!caught_up) {
      co_return ReplicaSet::still_behind();
    }
    co_await attempt.ask(replicas_[replica]);
    if (!attempt.reply.failed()) {
      break;
    }
  }
  co_return std::move(attempt.reply);
}

/// Whoever holds the lock is writing or repairing the key already, so this does not wait for it.
Async<Reply> ReplicaReader::repair(Subcall& read, Route& source, const Places& empty) {
  Reply hit = std::move(read.reply);
  KeyLock lock(replicas_.context, read, KeyLock::Mode::exclusive);
  if (!lock.try_acquire() || replicas_.any_behind(read.request.key)) {
    co_return hit;
  }
  bool filled_authority = false;
  for (Route* replica : empty) {
    const bool decides = replica == &replicas_[0];
    filled_authority = filled_authority || decides;
    co_await replicas_.repairer.fill(
        *replica, source, read, decides ? Repairer::Target::decides : Repairer::Target::follows);
  }
  if (needs_authority(read.request) || (read.request.want.cas && filled_authority)) {
    co_await read.ask(filled_authority ? replicas_[0] : *empty.front());
    if (read.reply.ok()) {
      co_return std::move(read.reply);
    }
  }
  co_return hit;
}

}  // namespace keyway
