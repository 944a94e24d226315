#include "routing/copying/tokens.hpp"

#include <array>

namespace keyway {

Async<void> exchange_token(Call& write, Replicas replicas, std::size_t likeliest,
                           const ReplicaLags& lags, const Followers& followers) {
  Request& request = write.request;
  Subcall theirs(whole_item(request.key), own(write));
  Subcall ours(theirs.request, theirs.directives);
  std::size_t authority = 0;
  for (; authority + 1 < replicas.size(); ++authority) {
    const bool caught_up = co_await lags.caught_up(authority, request.key);
    if (!caught_up) {
      co_return;
    }
    co_await ours.ask(*replicas[authority]);
    if (!ours.reply.failed()) {
      break;
    }
  }
  if (authority + 1 == replicas.size() || !ours.reply.ok() || ours.reply.cas == request.cas) {
    co_return;
  }
  for (std::size_t turn = 0; turn < replicas.size(); ++turn) {
    const std::size_t follower = (likeliest + turn) % replicas.size();
    if (follower <= authority || lags.is_behind(follower, request.key)) {
      continue;
    }
    co_await theirs.ask(*replicas[follower]);
    if (!theirs.reply.ok() || theirs.reply.cas != request.cas) {
      continue;
    }
    if (ours.reply.value.view() == theirs.reply.value.view() &&
        ours.reply.flags == theirs.reply.flags) {
      request.cas = ours.reply.cas;
      co_return;
    }
    const std::array pair{replicas[authority], replicas[follower]};
    const Subcall about({.command = Command::remove, .key = request.key}, unmarked(write));
    Versions versions(pair.size());
    const bool copied = co_await followers.copy(pair, about, versions, Repairer::Ttl::any);
    if (copied && !versions.back()) {
      pair.back()->forget(request.key, Forget::missed_write);
    }
    break;
  }
}

}  // namespace keyway
