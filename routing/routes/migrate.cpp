#include "routing/copying/item.hpp"
#include "routing/core/write_scope.hpp"
#include "routing/placement/mcrouter_hashes.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct MigrateRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "migrate";
  static constexpr std::string_view sentence = "Moves keys to another route by the clock.";
  static constexpr config::Role role = config::Role::selects;

  config::RoutePtr from;
  config::RoutePtr to;
  std::chrono::seconds start_time{0};
  std::chrono::seconds interval{3600};

  config::Settings declare() override {
    return {setting::child("from", from, "Where the keys are at first.").required(),
            setting::child("to", to, "Where they are in the end.").required(),
            setting::whole("start_time", start_time, setting::unix_times,
                           "The Unix time from which deletes go to both.")
                .required()
                .steering()
                .on_page("from Unix time "),
            setting::whole("interval_s", interval, setting::intervals_s,
                           "Keys stay for one interval, and move during the next.")
                .steering()};
  }
  config::Nature nature(const config::Route& /*self*/) const override {
    return {.goes_by_key = true};
  }
};

/// Each key turns from one child to the other at its own second, which every process works out
/// alike. While any may turn, a delete goes to both.
class MigrateRoute::Running final : public Route {
 public:
  Running(const MigrateRoute& settings, const RouteParts& parts)
      : Route(parts.context, parts.children({settings.from, settings.to})),
        start_(settings.start_time),
        interval_(settings.interval) {}

  void send(Call& call) override {
    if (goes_to_both(call.request)) {
      WriteScope::open(*this, call, std::bind_front(&Running::remove_from_both, this));
      return;
    }
    const std::size_t side = serving(call.request.key);
    if (side == 1 && call.request.is_write()) {
      children().front()->forget(call.request.key, Forget::hot_copies);
    }
    children()[side]->send(call);
  }

 private:
  bool goes_to_both(const Request& request) const {
    if (request.operation() != Operation::remove) {
      return false;
    }
    const Time now = wall_time(context().scheduler.now());
    return now >= start_ && now < start_ + (2 * interval_);
  }

  /// The index of the child that has the key now.
  std::size_t serving(const Key& key) const {
    const std::chrono::seconds delay{sampling_hash(key.view()) % interval_.count()};
    return wall_time(context().scheduler.now()) < start_ + interval_ + delay ? 0 : 1;
  }

  /// One after the other, because the two may have the key on the same server.
  Async<Reply> remove_from_both(WriteScope& remove) {
    const std::size_t first = serving(remove.request.key);
    co_await remove.ask(*children()[first]);
    Reply reply = std::move(remove.reply);
    // The other side must not make a stale or empty item of one that the client was told is not
    // there.
    const Request plain{.command = Command::remove, .key = remove.request.key};
    if (const auto next =
            reply.ok() || remove.request.cas ? passed_on(remove.request, reply) : plain) {
      remove.request = *next;
      co_await remove.ask(*children()[1 - first]);
      if (has_missed(remove.reply)) {
        remove.missed(*children()[1 - first]);
      }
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
};

template config::RouteType config::route_type<MigrateRoute>();

}  // namespace keyway
