#include <algorithm>
#include <array>

#include "routing/config/hashing_shape.hpp"
#include "routing/placement/placement.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct HashRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "hash";
  static constexpr std::string_view sentence = "Spreads keys over routes, as a pool over servers.";
  static constexpr config::Role role = config::Role::selects;

  std::vector<config::RoutePtr> to;
  /// Only what a pool says of placement is used.
  config::Pool hashing{.distribution = config::Distribution::ch3};

  config::Settings declare() override {
    using config::Distribution;
    static constexpr std::array kinds{Distribution::ch3, Distribution::jump, Distribution::crc32};
    static constexpr auto names = std::to_array<std::string_view>({"ch3", "jump", "crc32"});
    config::Settings settings{
        setting::children("to", to, "The routes, in order.", true),
        setting::choice(
            "distribution", std::ranges::find(kinds, hashing.distribution) - kinds.begin(),
            [this](std::size_t index) { hashing.distribution = kinds[index]; }, "distribution",
            names, "How a key's position in the list is found.")
            .on_page("")};
    std::ranges::move(config::declare_hashing(hashing, [this] { return to.size(); }),
                      std::back_inserter(settings));
    for (config::Setting& each : settings) {
      std::ranges::for_each(each.shown, [](config::Shown& shown) { shown.steers = true; });
    }
    return settings;
  }
  config::Nature nature(const config::Route& /*self*/) const override {
    return {.keeps_order = true, .only_selects = true, .goes_by_key = true};
  }

  std::any share(const config::Config& /*config*/, const std::any& /*before*/) const override {
    config::Pool positions = hashing;
    while (positions.servers.size() < to.size()) {
      positions.servers.push_back({.name = std::to_string(positions.servers.size())});
    }
    return std::make_shared<const Placement>(positions);
  }
};

/// Sends each key to the child at the position that its hash gives.
class HashRoute::Running final : public Route {
 public:
  Running(const HashRoute& settings, const RouteParts& parts)
      : Route(parts.context, parts.children(settings.to)),
        placement_(std::any_cast<std::shared_ptr<const Placement>>(parts.shared)) {}

  Route& taker_of(const Request& request) override { return owner(request.key).taker_of(request); }
  void send(Call& call) override { owner(call.request.key).send(call); }
  void forget(const Key& key, Forget why) override { owner(key).forget(key, why); }
  Absence absence(const Key& key) const override { return owner(key).absence(key); }

 private:
  Route& owner(const Key& key) const { return *children()[placement_->owner(key)]; }

  void descend(const Request& request, Walk& walk) const override {
    walk.note("hashes to child " + std::to_string(placement_->owner(request.key) + 1));
    owner(request.key).walk(request, walk);
  }

  std::shared_ptr<const Placement> placement_;
};

template config::RouteType config::route_type<HashRoute>();

}  // namespace keyway
