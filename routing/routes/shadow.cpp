#include <algorithm>
#include <iterator>

#include "routing/config/hashing_shape.hpp"
#include "routing/copying/item.hpp"
#include "routing/placement/mcrouter_hashes.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct ShadowRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "shadow";
  static constexpr std::string_view sentence = "Mirrors traffic without changing a reply.";
  static constexpr config::Role role = config::Role::mirrors;

  config::RoutePtr to;
  config::RoutePtr copy_to;
  double fraction = 1;
  /// Empty, or its two ends.
  std::vector<double> key_range;

  config::Settings declare() override {
    return {setting::child("to", to, "The route that answers.").required(),
            setting::child("copy_to", copy_to, "The route that gets the copies.")
                .required()
                .then(setting::distinct(copy_to, to)),
            setting::number("fraction", fraction, 0, 1, "The share of keys that is mirrored.")
                .on_page_as(config::decimal(100 * fraction) + "% of keys")
                .hidden_if(!key_range.empty()),
            declare_key_range()};
  }

  config::Setting declare_key_range() {
    return config::declare_fractions(
               "key_range", key_range,
               "In place of fraction: the keys of mcrouter's key_fraction_range.")
        .with_rules(R"("maxItems": 2)")
        .on_page_as(key_range.empty()
                        ? ""
                        : config::decimal(100 * (key_range.back() - key_range.front())) +
                              "% of keys")
        .then([this](const config::Reading& in) {
          if (!key_range.empty() &&
              (key_range.size() != 2 || key_range.front() > key_range.back())) {
            in.value.fail("must be two numbers, the lower first");
          } else if (in.value && in.siblings["fraction"]) {
            in.value.fail(R"(a shadow has one of "fraction" and "key_range", not both)");
          }
        });
  }
};

/// Mirrors the traffic of a share of the keys. Nobody waits for a copy or sees its reply, and
/// copies are dropped while too many are outstanding.
class ShadowRoute::Running final : public Route {
 public:
  Running(const ShadowRoute& settings, const RouteParts& parts)
      : Route(parts.context, {parts.child(settings.to)}),
        copy_to_(parts.child(settings.copy_to)),
        fraction_(settings.fraction),
        key_range_(settings.key_range) {}

  void send(Call& call) override {
    if (call.directives.own || !mirrors(call.request.key)) {
      to_.send(call);
    } else if (call.request.cas || call.request.is_cumulative()) {
      answer(call, copy_if_done(call));
    } else {
      copy(call.request);
      to_.send(call);
    }
  }

  void collect(FlushTargets& targets) const override {
    to_.collect(targets);
    FlushTargets copies;
    copy_to_->collect(copies);
    if (!copies.refusal) {
      std::ranges::copy(copies.required, std::back_inserter(targets.optional));
      std::ranges::copy(copies.former, std::back_inserter(targets.optional));
      std::ranges::copy(copies.optional, std::back_inserter(targets.optional));
    }
  }

 private:
  static constexpr std::size_t max_outstanding_bytes = std::size_t{4} << 20;

  /// The hash is mixed again, so that the share has nothing to do with placement.
  bool mirrors(const Key& key) const {
    if (!key_range_.empty()) {
      const std::uint32_t hash = sampling_hash(key.view());
      return hash_at(key_range_.front()) <= hash && hash <= hash_at(key_range_.back());
    }
    const std::uint64_t mixed = (key.hash() * 0x9e3779b97f4a7c15U) >> 32;
    return static_cast<double>(mixed) < fraction_ * 0x1p32;
  }

  /// A token means nothing to the shadow. And an increment or append that did not succeed may be
  /// sent again, and the shadow would run it twice.
  Async<Reply> copy_if_done(const Call& call) {
    Subcall original(call.request, call.directives);
    co_await original.ask(to_);
    if (std::optional<Request> next = passed_on(call.request, original.reply)) {
      next->create =
          next->is_cumulative() ? call.request.create : next->create;  // Nothing fills it.
      copy(*next);
    }
    co_return std::move(original.reply);
  }

  void copy(const Request& request) {
    if (outstanding_bytes_ > max_outstanding_bytes) {
      context().counters.add(Count::shadow_drops);
    } else {
      context().counters.add(Count::shadow_copies);
      run_copy(request);
    }
  }

  Detached run_copy(const Request& request) {
    const Ptr keep_alive = shared_from_this();
    Subcall mirrored(request, {.needs_original = true, .mirrored = true});
    const std::size_t cost = sizeof(Subcall) + request.value.footprint();
    outstanding_bytes_ += cost;
    co_await mirrored.ask(*copy_to_);
    outstanding_bytes_ -= cost;
  }

  Absence absence(const Key& key) const override { return to_.absence(key); }

  void descend(const Request& request, Walk& walk) const override {
    to_.walk(request, walk);
    if (!walk.every_place && mirrors(request.key)) {
      walk.note("and a copy to");
      copy_to_->walk(request, walk);
    }
  }

  Route& to_ = *children().front();
  Ptr copy_to_;
  double fraction_;
  std::vector<double> key_range_;
  std::size_t outstanding_bytes_ = 0;
};

template config::RouteType config::route_type<ShadowRoute>();

}  // namespace keyway
