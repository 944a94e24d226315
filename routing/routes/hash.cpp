#include "routing/routes/hash.hpp"

#include <algorithm>
#include <array>

#include "routing/config/hashing_shape.hpp"
#include "routing/config/route_reader.hpp"
#include "routing/placement/placement.hpp"
#include "routing/routes/parts.hpp"
#include "routing/routes/selector.hpp"

namespace keyway {
namespace {

/// Unlike other lists of children, it may be as long as a pool, and have a route twice.
config::Setting declare_positions(std::vector<config::RoutePtr>& routes) {
  constexpr std::size_t most = 10'000;
  config::Setting made = setting::children("to", routes, "The routes, in order.");
  made.rules =
      R"("type": "array", "minItems": 1, "items": {"$ref": "#/$defs/route"}, "maxItems": )" +
      std::to_string(most);
  made.read = [&routes](const config::Reading& in) {
    for (const config::Value& item : in.value.items()) {
      routes.push_back(in.routes.read(item));
    }
    if (routes.size() > most) {
      in.value.fail("has at most " + std::to_string(most) + " routes");
    }
  };
  return made;
}

}  // namespace

/// Sends each key to the child at the position that its hash gives.
class HashRoute::Running final : public Selector {
 public:
  Running(const HashRoute& settings, const RouteParts& parts)
      : Selector(parts.children(settings.to), Manner::direct),
        placement_(std::any_cast<std::shared_ptr<const Placement>>(parts.shared)) {}

  Route& select(const Request& request) const override { return owner(request.key); }
  void send(Call& call) override { owner(call.request.key).send(call); }
  void forget(const Key& key, Forget why) override { owner(key).forget(key, why); }

 private:
  Route& owner(const Key& key) const { return *children()[placement_->owner(key)]; }

  void descend(const Request& request, Walk& walk) const override {
    walk.note("hashes to child " + std::to_string(placement_->owner(request.key) + 1));
    owner(request.key).walk(request, walk);
  }

  std::shared_ptr<const Placement> placement_;
};

config::Settings HashRoute::declare() {
  using config::Distribution;
  static constexpr std::array kinds{Distribution::ch3, Distribution::jump, Distribution::crc32};
  static constexpr auto names = std::to_array<std::string_view>({"ch3", "jump", "crc32"});
  config::Settings settings{
      declare_positions(to),
      setting::choice(
          "distribution", std::ranges::find(kinds, hashing.distribution) - kinds.begin(),
          [this](std::size_t index) { hashing.distribution = kinds[index]; }, "distribution", names,
          "How a key's position in the list is found.")
          .on_page("")};
  std::ranges::move(config::declare_hashing(hashing, [this] { return to.size(); }),
                    std::back_inserter(settings));
  for (config::Setting& each : settings) {
    std::ranges::for_each(each.shown, [](config::Shown& shown) { shown.steers = true; });
  }
  return settings;
}

std::any HashRoute::share(const config::Config& /*config*/, const std::any& /*before*/) const {
  config::Pool positions = hashing;
  while (positions.servers.size() < to.size()) {
    positions.servers.push_back({.name = std::to_string(positions.servers.size())});
  }
  return std::make_shared<const Placement>(positions);
}

template config::RouteType config::route_type<HashRoute>();

}  // namespace keyway
