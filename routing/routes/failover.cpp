#include "routing/routes/failover.hpp"

#include "routing/core/async.hpp"
#include "routing/core/key_lock.hpp"
#include "routing/core/note_barrier.hpp"
#include "routing/routes/parts.hpp"
#include "routing/routes/ttl_cap.hpp"

namespace keyway {

/// Tries the children in order until one does not fail. Before a write is acknowledged, the
/// children that missed it forget the key, and those after it forget their stand-in copies.
class FailoverRoute::Running final : public Route {
 public:
  Running(const FailoverRoute& settings, const RouteParts& parts)
      : Route(parts.children(settings.to), Manner::stepwise),
        max_ttl_(settings.max_ttl),
        first_only_(settings.conditional_writes == config::ConditionalWrites::fail),
        context_(parts.context) {}

  void send(Call& call) override { answer(call, run(call)); }

 private:
  Async<Reply> run(const Call& call) {
    const bool write = call.request.is_write();
    Subcall attempt(call.request, call.spread());
    const bool first_only = call.is_conditional() && (first_only_ || call.directives.first_only);
    attempt.directives.first_only = first_only;
    // A repair inside a later child must not bring back a copy that this write has retired.
    KeyLock lock(context_.locks, context_.scheduler, attempt.directives, KeyLock::mode_for(call));
    if (write && repairs()) {
      const bool in_time = co_await lock.acquire();
      if (!in_time) {
        co_return KeyLock::gave_up();
      }
    }
    bool unsure = false;
    for (std::size_t index = 0;; ++index) {
      co_await attempt.ask(*children()[index]);
      unsure = unsure || attempt.reply.unsure;
      if (!attempt.reply.failed()) {
        if (write) {
          forget_elsewhere(call.request.key, index);
        }
        if (write && index != 0) {
          co_await context_.notes.passed(context_.scheduler);
        }
        break;
      }
      if (index + 1 == children().size() || first_only || !attempt.may_resend()) {
        break;
      }
      if (index == 0) {
        context_.counters.add(Count::failovers, call.directives.own ? 0 : 1);
        attempt.directives.stand_in = true;
        attempt.directives.owner = attempt.reply.server;
        cap_ttl(attempt.request, max_ttl_, context_.scheduler.now());
      }
    }
    attempt.reply.unsure = unsure && !attempt.reply.ok();
    co_return std::move(attempt.reply);
  }

  void descend(const Request& request, Walk& walk) const override {
    descend_in_turn(request, walk, Onward::after_failure);
  }

  void forget_elsewhere(const Key& key, std::size_t served) const {
    for (std::size_t index = 0; index < children().size(); ++index) {
      if (index != served) {
        children()[index]->forget(key, index < served ? Forget::missed_write : Forget::stand_in);
      }
    }
  }

  std::chrono::seconds max_ttl_;
  bool first_only_;
  RouteContext context_;
};

template config::RouteType config::route_type<FailoverRoute>();

}  // namespace keyway
