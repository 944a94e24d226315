#include "routing/routes/migrate.hpp"

#include "routing/core/note_barrier.hpp"
#include "routing/placement/mcrouter_hashes.hpp"
#include "routing/routes/broadcaster.hpp"

namespace keyway {

/// Each key turns from one child to the other at its own second, which every process works out
/// alike. While any may turn, a delete goes to both.
class MigrateRoute::Running final : public Route {
 public:
  Running(const MigrateRoute& settings, const RouteParts& parts)
      : Route(parts.children({settings.from, settings.to}), Manner::stepwise),
        start_(settings.start_time),
        interval_(settings.interval),
        context_(parts.context) {}

  void send(Call& call) override {
    if (goes_to_both(call.request)) {
      answer(call, remove_from_both(call));
    } else {
      children()[serving(call.request.key)]->send(call);
    }
  }

 private:
  bool goes_to_both(const Request& request) const {
    if (request.operation() != Operation::remove) {
      return false;
    }
    const Time now = wall_time(context_.scheduler.now());
    return now >= start_ && now < start_ + (2 * interval_);
  }

  /// The index of the child that has the key now.
  std::size_t serving(const Key& key) const {
    const std::chrono::seconds delay{sampling_hash(key.view()) % interval_.count()};
    return wall_time(context_.scheduler.now()) < start_ + interval_ + delay ? 0 : 1;
  }

  /// One after the other, because the two may have the key on the same server.
  Async<Reply> remove_from_both(const Call& call) {
    const std::size_t first = serving(call.request.key);
    Subcall remove(call.request, call.directives);
    co_await remove.ask(*children()[first]);
    Reply reply = std::move(remove.reply);
    if (remove.request.cas && !reply.ok()) {
      co_return reply;
    }
    remove.request.cas.reset();
    Route& other = *children()[1 - first];
    co_await remove.ask(other);
    if (has_missed(remove)) {
      other.forget(call.request.key, Forget::missed_write);
      co_await context_.notes.passed(context_.scheduler);
    }
    co_return reply;
  }

  void descend(const Request& request, Walk& walk) const override {
    const std::size_t first = serving(request.key);
    walk.note(first == 0 ? "the key has not moved yet" : "the key has moved");
    children()[first]->walk(request, walk);
    if (goes_to_both(request)) {
      children()[1 - first]->walk(request, walk);
    }
  }

  Time start_;
  std::chrono::seconds interval_;
  RouteContext context_;
};

template config::RouteType config::route_type<MigrateRoute>();

}  // namespace keyway
