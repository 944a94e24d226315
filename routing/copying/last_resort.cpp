#include "routing/copying/last_resort.hpp"

#include <algorithm>
#include <span>

#include "routing/copying/item.hpp"

namespace keyway {
namespace {

/// Just after a server has gone down, others may have gone with it, or have come back, unnoticed.
/// So a few are probed: briefly while one seems to be up, and for longer while none does.
constexpr std::size_t most_checked = 8;
constexpr std::chrono::milliseconds brief_check{20};
constexpr std::chrono::milliseconds long_check{150};
constexpr std::chrono::milliseconds check_poll{4};

bool has_true_answer(const Call& call, const Reply& failure, Time now) {
  const Request& request = call.request;
  if (!call.is_conditional()) {
    return request.is_write() ? !failure.undecided : request.operation() != Operation::debug;
  }
  if (call.directives.first_only || failure.fault == Fault::refused) {
    return false;
  }
  return request.operation() == Operation::read
             ? !removes(request, now)
             : request.operation() == Operation::store && request.mode == StoreMode::add &&
                   !failure.maybe_executed;
}

}  // namespace

Async<bool> LastResort::applies(const Call& call, const Reply& failure) {
  const RouteContext& context = route_.context();
  if (call.directives.is_covered || call.directives.own || failure.fault == Fault::unsupported ||
      !has_true_answer(call, failure, context.scheduler.now())) {
    co_return false;
  }
  if (servers_.empty()) {
    FlushTargets targets;
    route_.collect(targets);
    servers_ = std::move(targets.required);
  }
  const Time loss = context.outages.latest_loss.load();
  if (context.scheduler.now() < loss + long_check && std::exchange(checked_, loss) != loss) {
    const std::size_t count = std::min(servers_.size(), most_checked);
    std::ranges::for_each(std::span(servers_).first(count), &Backend::check);
  }
  Wakeup pause(context.background);
  while (context.scheduler.now() < loss + (any_answers() ? brief_check : long_check) &&
         !context.background.stopped()) {
    co_await pause.wait(check_poll);
  }
  co_return any_answers();
}

bool LastResort::any_answers() const {
  return std::ranges::any_of(servers_, &Backend::answers);
}

Reply LastResort::miss(const Call& call, const Reply& failure) const {
  route_.context().counters.add(Count::requests_forgone);
  const bool stores = call.request.operation() == Operation::store;
  return {.status = stores ? Status::not_stored : Status::not_found,
          .unsure = failure.fault != Fault::refused};
}

Reply LastResort::forget(WriteScope& write, Reply failure) const {
  route_.context().counters.add(Count::requests_forgone);
  write.rests_on_notes(std::move(failure));
  return Reply::of(write.request.operation() == Operation::store ? Status::ok : Status::not_found);
}

}  // namespace keyway
