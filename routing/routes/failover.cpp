#include <array>

#include "routing/copying/item.hpp"
#include "routing/copying/stand_ins.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct FailoverRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "failover";
  static constexpr std::string_view sentence = "Tries the next child when one fails.";

  enum class OnMiss : std::uint8_t { miss, next };

  std::vector<config::RoutePtr> to;
  OnMiss on_miss = OnMiss::miss;
  std::chrono::seconds max_ttl{60};
  config::ConditionalWrites conditional_writes = config::ConditionalWrites::stand_in;

  config::Settings declare() override {
    static constexpr auto misses = std::to_array<setting::Words>({"miss", "next"});
    return {setting::children("to", to, "The children, in the order to try them."),
            setting::whole("max_ttl_s", max_ttl, {0, setting::longest_ttl_s},
                           "Caps TTLs on all children but the first. 0 is no cap."),
            setting::conditional_writes(conditional_writes),
            setting::choice("on_miss", on_miss, "policy", misses,
                            "After a miss a read ends, or goes on to children that get no stores.")
                .on_page("on miss ")
                .hidden_if(on_miss == OnMiss::miss)};
  }

  config::Nature nature(const config::Route& self) const override {
    return {.goes_by_key = true,
            .spans = true,
            .first_only =
                conditional_writes == config::ConditionalWrites::fail && on_miss == OnMiss::miss,
            .children_needed = 1,
            .covered = config::first_children(
                self, on_miss == OnMiss::miss ? self.children.size() - 1 : 0),
            .loss = on_miss == OnMiss::next
                        ? "stores go only to the first child, so when that has lost an "
                          "item, a read can return an older one from another"
                        : ""};
  }
};

/// Has the later children stand in for the first, or looks in them after its misses.
class FailoverRoute::Running final : public Route {
 public:
  Running(const FailoverRoute& settings, const RouteParts& parts)
      : Route(parts.context, parts.children(settings.to)),
        stand_ins_(*this, children(), {.max_ttl = settings.max_ttl}),
        searches_(settings.on_miss == OnMiss::next) {}

  void send(Call& call) override {
    if (!searches_) {
      WriteScope::open(*this, call, std::bind_front(&Running::run, this));
    } else if (call.request.operation() == Operation::read) {
      answer(call, search(call));
    } else if (call.request.operation() == Operation::remove) {
      WriteScope::open(*this, call, std::bind_front(&Running::remove_everywhere, this));
    } else {
      children().front()->send(call);
    }
  }

  void forget(const Key& key, Forget why) override {
    searches_ ? Route::forget(key, why) : stand_ins_.forget(key, why);
  }
  Absence absence(const Key& key) const override {
    return searches_ ? children().front()->absence(key) : stand_ins_.absence(key);
  }

 private:
  Async<Reply> run(WriteScope& attempt) {
    Route& first = *children().front();
    co_await attempt.ask(first);
    if (attempt.reply.failed() ||
        (attempt.request.is_write() && first.absence(attempt.request.key).outage != 0)) {
      co_return co_await stand_ins_.go_on(attempt);
    }
    co_return std::move(attempt.reply);
  }

  void descend(const Request& request, Walk& walk) const override {
    if (searches_) {
      descend_in_turn(request, walk, Onward::after_miss);
      return;
    }
    // Only a child that leads to no place, such as a refusal, leaves the key itself to the next.
    const std::size_t places_before = walk.places.size();
    for (const Ptr& child : children()) {
      child->walk(request, walk);
      if (!walk.every_place || walk.places.size() != places_before) {
        break;
      }
    }
  }

  /// The first hit, or else a miss if there was one. Only the first child may create the item, and
  /// only when none has it.
  Async<Reply> search(const Call& call) {
    Subcall attempt(call.request, call.directives);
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
  Async<Reply> remove_everywhere(WriteScope& attempt) {
    const bool runs_once = attempt.is_conditional() || attempt.request.invalidate;
    std::optional<Reply> best;
    for (const Ptr& child : children()) {
      co_await attempt.ask(*child);
      if (runs_once && attempt.reply.status != Status::not_found) {
        co_return std::move(attempt.reply);
      }
      if (!took_effect(attempt.reply)) {
        attempt.missed(*child);
      }
      if (!best || !took_effect(*best) || attempt.reply.ok()) {
        best = std::move(attempt.reply);
      }
    }
    co_return std::move(best).value_or(Reply::of(Status::not_found));
  }

  StandIns stand_ins_;
  bool searches_;
};

template config::RouteType config::route_type<FailoverRoute>();

}  // namespace keyway
