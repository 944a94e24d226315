#include "routing/copying/replica_lags.hpp"

#include "routing/core/background.hpp"

namespace keyway {
namespace {

/// Other workers catch up without telling this one, so it looks again this often.
constexpr std::chrono::milliseconds lag_poll{2};
constexpr std::chrono::seconds lag_patience{2};

}  // namespace

bool ReplicaLags::any_behind(const Key& key) const {
  for (std::size_t replica = 0; replica < names_.size(); ++replica) {
    if (is_behind(replica, key)) {
      return true;
    }
  }
  return false;
}

Async<bool> ReplicaLags::caught_up(std::size_t replica, const Key& key) const {
  const Time limit = context_.scheduler.now() + lag_patience;
  Wakeup pause(context_.background);
  while (is_behind(replica, key)) {
    if (context_.scheduler.now() >= limit || context_.background.stopped()) {
      co_return false;
    }
    co_await pause.wait(lag_poll);
  }
  co_return true;
}

Reply ReplicaLags::still_behind() {
  Reply reply = Reply::failure(Fault::timeout, "timed out waiting for a replica that is behind");
  reply.unsure = true;
  return reply;
}

void ReplicaLags::spoil(const Key& key) const {
  for (std::size_t replica = 0; replica < names_.size() && !context_.lags.none(); ++replica) {
    context_.lags.spoil(place(replica, key));
  }
}

}  // namespace keyway
