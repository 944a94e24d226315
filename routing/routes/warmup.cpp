#include "routing/routes/warmup.hpp"

#include "routing/core/key_lock.hpp"
#include "routing/core/note_barrier.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

/// Serves from `to`, and copies what that lacks from `from` when it is asked for. A write removes
/// the key from `from`, which could otherwise bring the old value back.
class WarmupRoute::Running final : public Route {
 public:
  Running(const WarmupRoute& settings, const RouteParts& parts)
      : Route(parts.children({settings.to, settings.from}), Manner::repairing),
        shared_(config::is_shared(parts.config, {settings.to})),
        repairer_(parts.context, settings.fill_ttl, shared_),
        context_(parts.context) {}

  void send(Call& call) override {
    answer(call, call.request.is_write() ? write(call) : read(call));
  }

 private:
  Async<Reply> read(const Call& call) {
    Subcall attempt(call.request, call.spread());
    co_await attempt.ask(to_);
    if (attempt.reply.status != Status::not_found) {
      co_return std::move(attempt.reply);
    }
    Reply reply = std::move(attempt.reply);
    co_await attempt.ask(from_);
    if (!attempt.reply.ok()) {
      reply.unsure = reply.unsure || attempt.reply.unsure;
      co_return reply;
    }
    reply = std::move(attempt.reply);
    // Whoever holds the lock is writing or copying the key already.
    KeyLock lock(context_.locks, context_.scheduler, attempt.directives, KeyLock::Mode::exclusive);
    if (!reply.won && !call.directives.own && lock.try_acquire()) {
      const Repairer::Outcome outcome =
          co_await repairer_.fill(to_, from_, attempt, Repairer::Target::decides);
      if (outcome == Repairer::Outcome::copied && call.request.want.cas) {
        co_await attempt.ask(to_);
        if (attempt.reply.ok()) {
          reply = std::move(attempt.reply);
        }
      }
    }
    co_return reply;
  }

  /// Another process takes an item that leaves `from` for a reason to undo its copy, unless that
  /// has changed. A touch does not change it, so the item stays in `from`, and is touched there.
  Request follow_up(const Request& write) const {
    if (shared_ && write.operation() == Operation::read && !write.create) {
      return {.command = Command::touch, .expiry = write.expiry, .key = write.key};
    }
    return {.command = Command::remove, .key = write.key};
  }

  Async<Reply> write(const Call& call) {
    Subcall attempt(call.request, call.spread());
    const KeyLock::Mode mode = KeyLock::mode_for(call);
    KeyLock lock(context_.locks, context_.scheduler, attempt.directives, mode);
    const bool in_time = co_await lock.acquire();
    if (!in_time) {
      co_return KeyLock::gave_up();
    }
    repairer_.mark_if_removal(attempt);
    Subcall remove(follow_up(call.request), attempt.directives);
    Reply reply;
    if (mode == KeyLock::Mode::shared) {
      remove.start(from_);
      co_await attempt.ask(to_);
      reply = std::move(attempt.reply);
    } else {
      reply = co_await repairer_.decide(to_, std::span(children()).last(1), attempt);
      if (!reply.ok() && !reply.maybe_executed) {
        co_return reply;
      }
      remove.start(from_);
    }
    co_await remove.finished();
    if (remove.reply.ok() && reply.status == Status::not_found) {
      reply.status = Status::ok;
    } else if (!took_effect(remove.reply)) {
      from_.forget(call.request.key, Forget::missed_write);
      co_await context_.notes.passed(context_.scheduler);
    }
    co_return reply;
  }

  void descend(const Request& request, Walk& walk) const override {
    descend_in_turn(request, walk, Onward::after_miss);
  }

  Route& to_ = *children().front();
  Route& from_ = *children().back();
  bool shared_;
  Repairer repairer_;
  RouteContext context_;
};

template config::RouteType config::route_type<WarmupRoute>();

}  // namespace keyway
