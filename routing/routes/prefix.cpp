#include <algorithm>

#include "routing/config/text.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct PrefixRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "prefix";
  static constexpr std::string_view sentence = "The longest matching key prefix wins.";
  static constexpr config::Role role = config::Role::selects;

  std::map<std::string, config::RoutePtr> routes;
  config::RoutePtr fallback;

  config::Settings declare() override {
    return {declare_routes("routes", "Routes by prefix.").required(),
            setting::child("default", fallback, "For other keys. Without it they are refused.")};
  }

  config::Nature nature(const config::Route& /*self*/) const override {
    config::Nature nature{.keeps_order = true, .only_selects = true};
    for (const auto& [prefix, child] : routes) {
      nature.changes.push_back({{prefix, prefix}});
    }
    return nature;
  }

  std::string advice(const config::Route& /*self*/,
                     const config::TraitsByPath& /*all*/) const override {
    for (const auto& [prefix, child] : routes) {
      if (prefix.ends_with('*') || prefix.ends_with(' ')) {
        return config::quote(prefix) + " is matched as it stands, last character and all";
      }
      if (prefix == "default" && !fallback) {
        return R"("default" is a prefix here; for all other keys, it goes beside "routes")";
      }
    }
    return {};
  }

  config::Setting declare_routes(std::string_view key, std::string_view meaning) {
    config::Setting made = setting::child_map(
        key, R"("minLength": 1)", meaning,
        [this](const config::Value& member, config::RoutePtr child) {
          if (member.key().empty()) {
            member.fail("an empty prefix matches every key; use \"default\" for that");
          }
          routes.emplace(member.key(), std::move(child));
        });
    for (const auto& [prefix, child] : routes) {
      const std::string label = '"' + prefix + '"';
      made.shown.push_back(
          setting::shown_child(std::string(key) + "[" + label + "]", child, label));
    }
    return made;
  }
};

/// Sends each key to the child with the longest prefix of it.
class PrefixRoute::Running final : public Route {
 public:
  Running(const PrefixRoute& settings, const RouteParts& parts) : Route(parts.context) {
    entries_.push_back(
        {"", &adopt(parts.child_or_refusal(settings.fallback, "no route for this key's prefix")),
         0});
    for (const auto& [prefix, route] : settings.routes) {
      entries_.push_back({prefix, &adopt(parts.child(route)), longest_match(prefix)});
    }
  }

  Route& taker_of(const Request& request) override { return owner(request.key).taker_of(request); }
  void send(Call& call) override { owner(call.request.key).send(call); }
  void forget(const Key& key, Forget why) override { owner(key).forget(key, why); }
  Absence absence(const Key& key) const override { return owner(key).absence(key); }

 private:
  struct Entry {
    std::string prefix;
    Route* route;
    /// The entry with the longest prefix of this one's.
    std::size_t shorter;
  };

  /// Every prefix of a key is also a prefix of the last entry that sorts at or before the key.
  std::size_t longest_match(std::string_view key) const {
    const auto after = std::ranges::upper_bound(entries_, key, std::less{}, &Entry::prefix);
    std::size_t index = after - entries_.begin() - 1;
    while (!key.starts_with(entries_[index].prefix)) {
      index = entries_[index].shorter;
    }
    return index;
  }

  Route& owner(const Key& key) const { return *entries_[longest_match(key.view())].route; }

  void descend(const Request& request, Walk& walk) const override {
    const std::size_t index = longest_match(request.key.view());
    walk.note(index == 0 ? "no prefix matches" : "matches \"" + entries_[index].prefix + "\"");
    entries_[index].route->walk(request, walk);
  }

  /// Sorted, with the fallback first.
  std::vector<Entry> entries_;
};

template config::RouteType config::route_type<PrefixRoute>();

}  // namespace keyway
