#include "routing/flush.hpp"

#include <set>

#include "routing/core/async.hpp"
#include "routing/core/errands.hpp"

namespace keyway {
namespace {

Detached flush_unawaited(std::shared_ptr<Backend> backend, const Request& request) {
  Subcall flush(request, {});
  co_await flush.ask(*backend);
}

Async<Reply> flush_targets(FlushTargets targets, RouteContext context, const Request& request) {
  const Time now = context.scheduler.now();
  context.write_clock.begin_flush(request.expiry.value_or(Expiry{}).remaining(now), now);
  Bell pause(context.errands);
  while (context.write_clock.is_copying() && !context.errands.stopped()) {
    co_await pause.wait(std::chrono::milliseconds{1});
  }

  std::set<ServerId> reached;
  Subcalls calls;
  calls.reserve(targets.required.size());
  for (const std::shared_ptr<Backend>& backend : targets.required) {
    if (reached.insert(backend->id()).second) {
      calls.emplace_back(request, Directives{}).start(*backend);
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
  context.write_clock.end_flush();
  co_return outcome;
}

}  // namespace

void flush_all(const Route& route, const RouteContext& context, Call& call) {
  FlushTargets targets;
  route.collect(targets);
  if (targets.refusal) {
    call.answer(std::move(*targets.refusal));
    return;
  }
  answer(call, flush_targets(std::move(targets), context, call.request));
}

}  // namespace keyway
