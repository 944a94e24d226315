#include "routing/routes/warmup.hpp"

#include "routing/config/overlap.hpp"
#include "routing/copying/near_tier.hpp"
#include "routing/core/key_lock.hpp"
#include "routing/core/note_barrier.hpp"
#include "routing/placement/placement.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {
namespace {

/// Tells which server of a pool has a key.
class Owners {
 public:
  explicit Owners(const config::Pool& pool) : placement_(pool) {
    for (const config::Server& server : pool.servers) {
      ids_.push_back(server_id(server.address.text()));
    }
  }

  ServerId of(const Key& key) const { return ids_[placement_.owner(key)]; }

 private:
  Placement placement_;
  std::vector<ServerId> ids_;
};

}  // namespace

/// Serves from `to`, and copies what that lacks from `from` when it is asked for. A write removes
/// the key from `from`, which could otherwise bring the old value back. With `writes` to
/// `from`, a NearTier does the work instead.
class WarmupRoute::Running final : public Route {
 public:
  Running(const WarmupRoute& settings, const RouteParts& parts)
      : Route(parts.children({settings.to, settings.from}), Manner::repairing),
        repairer_(parts.context, settings.fill_ttl, config::is_shared(parts.config, {settings.to})),
        context_(parts.context),
        passes_failure_(settings.on_failure == FailedRead::from) {
    repairer_.limit_copies(settings.max_ttl);
    if (settings.writes == Writes::from) {
      near_.emplace(to_, from_, repairer_, context_);
    }
    if (config::are_meeting_pools(parts.config, *settings.to, *settings.from)) {
      to_owners_.emplace(parts.config.pools.at(settings.to->pool));
      from_owners_.emplace(parts.config.pools.at(settings.from->pool));
    }
  }

  void send(Call& call) override {
    if (has_one_place(call.request.key)) {
      (near_ ? from_ : to_).send(call);
    } else if (near_) {
      near_->send(call);
    } else {
      answer(call, call.request.is_write() ? write(call) : read(call));
    }
  }

  void collect(FlushTargets& targets) const override {
    near_&& targets.only_listed ? from_.collect(targets) : Route::collect(targets);
  }

 private:
  /// Whether both pools have the key on the same server, where there is nothing to copy or delete.
  bool has_one_place(const Key& key) const {
    return to_owners_ && from_owners_ && to_owners_->of(key) == from_owners_->of(key);
  }

  void descend(const Request& request, Walk& walk) const override {
    // A near tier's copies are no items of their own.
    if (near_ && (walk.every_place || !NearTier::takes(request))) {
      from_.walk(request, walk);
    } else {
      descend_in_turn(request, walk, Onward::after_miss);
    }
  }

  Async<Reply> read(const Call& call) {
    Subcall attempt(call.request, call.spread());
    co_await attempt.ask(to_);
    if (attempt.reply.failed() && passes_failure_ && !call.directives.own) {
      const bool unsure = attempt.reply.unsure;
      co_await attempt.ask(from_);
      attempt.reply.unsure = !attempt.reply.ok() && (unsure || attempt.reply.unsure);
      co_return std::move(attempt.reply);
    }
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

  Async<Reply> write(const Call& call) {
    Subcall attempt(call.request, call.spread());
    const KeyLock::Mode mode = KeyLock::mode_for(call);
    KeyLock lock(context_.locks, context_.scheduler, attempt.directives, mode);
    const bool in_time = co_await lock.acquire();
    if (!in_time) {
      co_return KeyLock::gave_up();
    }
    repairer_.mark_if_removal(attempt);
    Subcall remove(repairer_.at_source(call.request), attempt.directives);
    Reply reply;
    if (mode == KeyLock::Mode::shared) {
      remove.start(from_);
      co_await attempt.ask(to_);
      reply = std::move(attempt.reply);
    } else {
      Repairer::Decision decision =
          co_await repairer_.decide_anywhere(to_, std::span(children()).last(1), attempt);
      reply = std::move(decision.reply);
      if (decision.holder != nullptr || (!reply.ok() && !reply.maybe_executed)) {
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

  Route& to_ = *children().front();
  Route& from_ = *children().back();
  Repairer repairer_;
  RouteContext context_;
  bool passes_failure_;
  std::optional<NearTier> near_;
  /// Only for pools that have a server in common.
  std::optional<Owners> to_owners_;
  std::optional<Owners> from_owners_;
};

std::string WarmupRoute::hazard(const config::Config& config, const config::Route& /*self*/) const {
  if (writes == Writes::from && max_ttl.count() == 0) {
    return "with max_ttl_s 0, a copy hides the writes of other hosts until its item would have "
           "expired, which may be never";
  }
  if (!fill_ttl && config::reaches_pool_without_meta(config, {from})) {
    return "only a meta pool can tell TTLs, so no item is copied from the others; leave their "
           "protocol out, or give fill_ttl_s";
  }
  return {};
}

template config::RouteType config::route_type<WarmupRoute>();

}  // namespace keyway
