#include "routing/flush.hpp"

#include <algorithm>
#include <set>

#include "routing/core/async.hpp"

namespace keyway {
namespace {

Detached flush_unawaited(std::shared_ptr<Backend> backend, const Request& request) {
  Subcall flush(request, {});
  co_await flush.ask(*backend);
}

Async<Reply> flush_targets(FlushTargets targets, RouteContext context, const Request& request) {
  const Time now = context.scheduler.now();
  const bool delayed = request.expiry && request.expiry->remaining(now).count() > 0;
  const Time due = delayed ? now + request.expiry->remaining(now) : Time{};
  // Before, to stop the copying of items that is under way; after, to end the hot copies.
  context.write_clock.tick_flush(due);

  std::set<ServerId> reached;
  Subcalls calls;
  calls.reserve(targets.required.size());
  for (const std::shared_ptr<Backend>& backend : targets.required) {
    if (reached.insert(backend->id()).second) {
      calls.emplace_back(request, Lineage{}).start(*backend);
    }
  }
  for (const std::shared_ptr<Backend>& backend : targets.optional) {
    if (reached.insert(backend->id()).second) {
      flush_unawaited(backend, request);
    }
  }
  Reply outcome;
  for (Subcall& call : calls) {
    co_await call.finished();
    if (outcome.ok() && !call.reply.ok()) {
      outcome = std::move(call.reply);
    }
  }
  context.write_clock.tick_flush(due);
  co_return outcome;
}

}  // namespace

void flush_all(const Route& route, const RouteContext& context, Call& call) {
  FlushTargets targets;
  route.collect(targets);
  if (targets.shared) {
    call.answer(Reply::invalid("flush_all not allowed: add_prefix shares a pool with other keys"));
    return;
  }
  answer(call, flush_targets(std::move(targets), context, call.request));
}

}  // namespace keyway
