#include "routing/flush.hpp"

#include <set>

#include "routing/core/async.hpp"

namespace keyway {
namespace {

Detached flush_unawaited(std::shared_ptr<Backend> backend, const Request& request) {
  Subcall flush(request, {});
  co_await flush.ask(*backend);
}

Async<Reply> flush_targets(const Route& route, FlushTargets targets, const Call& call) {
  const RouteContext& context = route.context();
  const Time now = context.scheduler.now();
  context.write_clock.begin_flush(call.request.expiry.value_or(Expiry{}).remaining(now), now);
  Wakeup pause(context.background);
  while (context.write_clock.is_copying() && !context.background.stopped()) {
    co_await pause.wait(std::chrono::milliseconds{1});
  }

  std::set<ServerId> reached;
  Subcalls calls;
  calls.reserve(targets.required.size() + targets.former.size());
  const auto start = [&](Backend& backend) {
    const bool is_new = reached.insert(backend.id()).second;
    if (is_new) {
      calls.emplace_back(call.request, Directives{.ticket = call.directives.ticket}).start(backend);
    }
    return is_new;
  };
  for (const std::shared_ptr<Backend>& backend : targets.required) {
    start(*backend);
  }
  const std::size_t required = calls.size();
  std::erase_if(targets.former, [&](const auto& backend) { return !start(*backend); });
  for (const std::shared_ptr<Backend>& backend : targets.optional) {
    if (reached.insert(backend->id()).second) {
      flush_unawaited(backend, call.request);
    }
  }
  Reply outcome;
  for (std::size_t index = 0; index < calls.size(); ++index) {
    Subcall& part = calls[index];
    co_await part.finished();
    const bool counts = index < required || targets.former[index - required]->available();
    if (outcome.ok() && !part.reply.ok() && counts) {
      outcome = std::move(part.reply);
    }
  }
  // That has the routes take note of the former servers that have turned out to be down.
  FlushTargets afterwards;
  route.collect(afterwards);
  context.write_clock.end_flush();
  co_return outcome;
}

}  // namespace

void flush_all(const Route& route, Call& call) {
  FlushTargets targets;
  route.collect(targets);
  if (targets.refusal) {
    call.answer(std::move(*targets.refusal));
    return;
  }
  answer(call, flush_targets(route, std::move(targets), call));
}

}  // namespace keyway
