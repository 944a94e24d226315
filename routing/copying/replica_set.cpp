#include "routing/copying/replica_set.hpp"

namespace keyway {
namespace {

/// Other workers catch up without telling this one, so it looks again this often.
constexpr std::chrono::milliseconds lag_poll{2};
constexpr std::chrono::seconds lag_patience{2};

}  // namespace

bool ReplicaSet::any_behind(const Key& key) const {
  for (std::size_t replica = 0; replica < size(); ++replica) {
    if (is_behind(replica, key)) {
      return true;
    }
  }
  return false;
}

Async<bool> ReplicaSet::caught_up(std::size_t replica, const Key& key) const {
  const Time limit = context.scheduler.now() + lag_patience;
  Wakeup pause(context.background);
  while (is_behind(replica, key)) {
    if (context.scheduler.now() >= limit || context.background.stopped()) {
      co_return false;
    }
    co_await pause.wait(lag_poll);
  }
  co_return true;
}

Reply ReplicaSet::still_behind() {
  Reply reply = Reply::failure(Fault::timeout, "timed out waiting for a replica that is behind");
  reply.unsure = true;
  return reply;
}

Async<bool> ReplicaSet::forgoes(const Call& call, const Reply& failure) const {
  if (!failure.failed() || failure.fault == Fault::refused || !repairer.is_shared()) {
    co_return false;
  }
  co_return co_await last_resort.applies(call, failure);
}

void ReplicaSet::spoil(const Key& key) const {
  for (std::size_t replica = 0; replica < size() && !context.lags.none(); ++replica) {
    context.lags.spoil(place(replica, key));
  }
}

}  // namespace keyway
