#include "proxy/downstream/version.hpp"

#include <algorithm>

#include "routing/core/async.hpp"
#include "routing/core/background.hpp"

namespace keyway {
namespace {

/// Another worker may get the answer, and none announces it.
constexpr std::chrono::milliseconds release_poll{2};

FlushTargets servers_under(const Route& route) {
  FlushTargets servers;
  route.collect(servers);
  return servers;
}

Release oldest_release(const FlushTargets& servers) {
  Release oldest = protocol_level;
  for (const std::shared_ptr<Backend>& server : servers.required) {
    oldest = std::min(oldest, server->release().value_or(protocol_level));
  }
  return oldest;
}

/// True if any is worth waiting for.
bool ask_releases(const FlushTargets& servers) {
  bool awaited = false;
  for (const std::shared_ptr<Backend>& server : servers.required) {
    awaited = server->ask_release() || awaited;
  }
  return awaited;
}

Async<Reply> find_version(FlushTargets servers, Background& background) {
  Wakeup pause(background);
  while (!background.stopped() && ask_releases(servers)) {
    co_await pause.wait(release_poll);
  }
  Reply reply;
  reply.value = Blob(oldest_release(servers).text());
  co_return reply;
}

}  // namespace

void answer_version(const Route& route, const RouteContext& context, Call& call) {
  answer(call, find_version(servers_under(route), context.background));
}

Release release_of(const Route& route) {
  return oldest_release(servers_under(route));
}

}  // namespace keyway
