#include "routing/routes/failover.hpp"

#include "routing/copying/item.hpp"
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
        searches_(settings.on_miss == OnMiss::next),
        context_(parts.context) {}

  void send(Call& call) override {
    if (!searches_) {
      answer(call, run(call));
    } else if (call.request.operation() == Operation::read) {
      answer(call, search(call));
    } else if (call.request.operation() == Operation::remove) {
      answer(call, remove_everywhere(call));
    } else {
      children().front()->send(call);
    }
  }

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
    descend_in_turn(request, walk, searches_ ? Onward::after_miss : Onward::after_failure);
  }

  /// The first hit, or else a miss if there was one. Only the first child may create the item, and
  /// only when none has it.
  Async<Reply> search(const Call& call) {
    Subcall attempt(call.request, call.spread());
    attempt.request.create.reset();
    Reply best;
    bool unsure = false;
    for (const Ptr& child : children()) {
      co_await attempt.ask(*child);
      if (!attempt.reply.failed() && attempt.reply.status != Status::not_found) {
        co_return std::move(attempt.reply);
      }
      unsure = unsure || attempt.reply.unsure;
      if (best.status != Status::not_found) {
        best = std::move(attempt.reply);
      }
    }
    if (call.request.create) {
      attempt.request.create = call.request.create;
      co_await attempt.ask(*children().front());
      co_return std::move(attempt.reply);
    }
    best.unsure = unsure;
    co_return best;
  }

  /// A read would find the item in any child that kept it. A delete with a CAS token, or one that
  /// leaves an item, ends where it is decided, as the children may share that server.
  Async<Reply> remove_everywhere(const Call& call) {
    const bool runs_once = call.is_conditional() || call.request.invalidate;
    Subcall attempt(call.request, call.spread());
    std::optional<Reply> best;
    bool missed = false;
    for (const Ptr& child : children()) {
      co_await attempt.ask(*child);
      if (runs_once && attempt.reply.status != Status::not_found) {
        co_return std::move(attempt.reply);
      }
      if (!took_effect(attempt.reply)) {
        child->forget(call.request.key, Forget::missed_write);
        missed = true;
      }
      if (!best || !took_effect(*best) || attempt.reply.ok()) {
        best = std::move(attempt.reply);
      }
    }
    if (missed) {
      co_await context_.notes.passed(context_.scheduler);
    }
    co_return std::move(best).value_or(Reply::of(Status::not_found));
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
  bool searches_;
  RouteContext context_;
};

std::string FailoverRoute::hazard(const config::Config& /*config*/,
                                  const config::Route& /*self*/) const {
  return on_miss == OnMiss::next ? "stores go only to the first child, so when that has lost an "
                                   "item, a read can return an older one from another"
                                 : "";
}

template config::RouteType config::route_type<FailoverRoute>();

}  // namespace keyway
