#include <algorithm>
#include <array>

#include "routing/copying/broadcaster.hpp"
#include "routing/placement/routing_prefix.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

struct RoutingPrefixRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "routing_prefix";
  static constexpr std::string_view sentence =
      "A key's leading /region/cluster/ picks a route, or with * several.";
  static constexpr config::Role role = config::Role::selects;

  enum class Unknown : std::uint8_t { refuse, usual };
  enum class Wait : std::uint8_t { all, first };

  std::map<std::string, config::RoutePtr, std::less<>> routes;
  /// One of `routes`, or empty.
  std::string usual;
  Unknown unknown = Unknown::refuse;
  Wait wait = Wait::all;

  config::Settings declare() override {
    static constexpr auto unknown_names = std::to_array<std::string_view>({"refuse", "default"});
    static constexpr auto wait_names = std::to_array<std::string_view>({"all", "first"});
    return {declare_routes("routes", "Routes by /region/cluster/.").required(),
            setting::filled_text("default", usual,
                                 "The prefix for keys that have none. Without it they are refused.")
                .steering()
                .on_page("default ")
                .then([this](const config::Reading& in) { require_listed(in); }),
            setting::choice("unknown", unknown, "policy", unknown_names,
                            "A prefix that fits no route is refused, or taken for the default.")
                .steering()
                .then([this](const config::Reading& in) {
                  if (unknown == Unknown::usual) {
                    in.siblings["default"].required();
                  }
                }),
            setting::choice("wait", wait, "policy", wait_names,
                            "A write to several routes is answered after all, or the first.")};
  }

  config::Nature nature(const config::Route& self) const override {
    const bool spans = std::ranges::any_of(self.children, [&](const config::RoutePtr& child) {
      return !child->is_same_target(*self.children.front());
    });
    config::Nature nature{.keeps_order = !spans, .merges_spellings = true, .spans = spans};
    for (const auto& [prefix, child] : routes) {
      nature.changes.push_back({{.taken = prefix}, {}});
    }
    return nature;
  }

  config::Setting declare_routes(std::string_view key, std::string_view meaning) {
    const auto add = [this](const config::Value& member, config::RoutePtr child) {
      if (!is_routing_prefix(member.key()) || member.key().find('*') != std::string_view::npos) {
        member.fail("must be of the form /region/cluster/, without a * or a space");
      }
      routes.emplace(member.key(), std::move(child));
    };
    config::Setting made =
        setting::child_map(key, R"("pattern": "^/[^/* ]+/[^/* ]+/$")", meaning, add);
    for (const auto& [prefix, child] : routes) {
      made.shown.push_back(setting::shown_child(config::member_path(key, prefix), child, prefix));
    }
    return std::move(made)
        .with_rules(R"("minProperties": 1)")
        .then([this](const config::Reading& in) {
          if (in.value.is(config::Node::Kind::object) && routes.empty()) {
            in.value.fail("must have at least one route");
          }
        });
  }

  void require_listed(const config::Reading& in) const {
    if (!usual.empty() && !routes.empty() && !routes.contains(usual)) {
      std::vector<std::string_view> listed;
      listed.reserve(routes.size());
      for (const auto& [prefix, child] : routes) {
        listed.emplace_back(prefix);
      }
      in.value.unknown("routing prefix", usual, listed);
    }
  }
};

namespace {

/// The routes under this one that do more than select by the key. Those that share a server are one
/// region, which goes by the name of a pool in it, since that outlasts its servers.
std::map<const Route*, Broadcaster::Target> targets_of(const RouteParts& parts) {
  std::map<const Route*, Broadcaster::Target> targets;
  std::map<std::string, const Route*> first_at;
  for (std::vector<config::RoutePtr> routes = parts.self.children; !routes.empty();) {
    const config::RoutePtr route = std::move(routes.back());
    routes.pop_back();
    Route* built = parts.child(route).get();
    if (route->is(config::Role::selects)) {
      routes.insert(routes.end(), route->children.begin(), route->children.end());
      if (route->nature.only_selects) {
        continue;
      }
    }
    const config::Traits& traits = parts.traits_of(*route);
    const std::string name =
        parts.self.path + " " + (traits.pools.empty() ? "" : *traits.pools.begin());
    targets.insert({built, {hash_bytes(name), traits.shortens_keys}});
    for (const std::string& place : places_of(parts.config, traits)) {
      const std::uint64_t one = targets[built].region;
      const std::uint64_t other = targets[first_at.emplace(place, built).first->second].region;
      for (auto each = targets.begin(); one != other && each != targets.end(); ++each) {
        std::uint64_t& region = each->second.region;
        region = region == std::max(one, other) ? std::min(one, other) : region;
      }
    }
  }
  return targets;
}

}  // namespace

/// Takes the routing prefix off a key, and sends the rest where that says. A write goes to every
/// route that a pattern fits, and a read only to the one that would give the reply.
class RoutingPrefixRoute::Running final : public Route {
 public:
  Running(const RoutingPrefixRoute& settings, const RouteParts& parts)
      : Route(parts.context),
        takes_unknown_(settings.unknown == Unknown::usual),
        has_usual_(!settings.usual.empty()),
        sets_aside_(std::ranges::any_of(parts.traits_of(parts.self).pools,
                                        [&](const std::string& pool) {
                                          return parts.config.pools.at(pool).keep_routing_prefix;
                                        })),
        broadcaster_(
            targets_of(parts),
            parts.early_answers(*this, settings.wait == Wait::first && parts.self.nature.spans),
            parts.context) {
    for (const auto& [prefix, route] : settings.routes) {
      entries_.insert(prefix == settings.usual ? entries_.begin() : entries_.end(),
                      {prefix, &adopt(parts.child(route))});
    }
  }

  void send(Call& call) override {
    if (has_usual_ && routing_prefix_of(call.request.key.view()).empty()) {
      broadcaster_.send(call, *entries_.front().route);
    } else {
      WriteScope::open(*this, call, std::bind_front(&Running::send_bare, this));
    }
  }

  void forget(const Key& key, Forget why) override {
    const Key item = bare(key);
    for_each_fit(key, [&](const Entry& entry) { entry.route->forget(item, why); });
  }

 private:
  struct Entry {
    std::string prefix;
    Route* route;
  };

  static constexpr std::string_view no_route = "no route for this key's routing prefix";
  static constexpr std::string_view no_key = "key is empty without its routing prefix";

  Key bare(const Key& key) const {
    const std::string_view prefix = routing_prefix_of(key.view());
    if (prefix.empty()) {
      return key;
    }
    Key rest(key.view().substr(prefix.size()));
    if (sets_aside_) {
      rest.set_aside(prefix);
    }
    return rest;
  }

  /// Visits the entries that the key is for, beginning with the one that gives the reply.
  template <typename Visit>
  void for_each_fit(const Key& key, const Visit& visit) const {
    const std::string_view pattern = routing_prefix_of(key.view());
    const auto visit_all = [&](const auto& fits) {
      bool found = false;
      for (const Entry& entry : entries_) {
        if (fits(pattern, entry.prefix)) {
          found = true;
          visit(entry);
        }
      }
      return found;
    };
    const bool found =
        !pattern.empty() &&
        (visit_all(fits_routing_prefix) ||
         (pattern.find('*') == std::string_view::npos && visit_all(is_fallback_for)));
    if (!found && has_usual_ && (pattern.empty() || takes_unknown_)) {
      visit(entries_.front());
    }
  }

  Async<Reply> send_bare(WriteScope& item) {
    const Key key = std::exchange(item.request.key, bare(item.request.key));
    if (item.request.key.size() == 0) {
      co_return Reply::invalid(no_key);
    }
    Broadcaster::Targets targets;
    for_each_fit(key, [&](const Entry& entry) {
      broadcaster_.add_target(targets, *entry.route, item.request);
    });
    if (targets.empty()) {
      co_return Reply::failure(Fault::refused, no_route);
    }
    co_return co_await broadcaster_.send(targets, item);
  }

  void descend(const Request& request, Walk& walk) const override {
    Request item = request;
    item.key = bare(request.key);
    if (item.key.size() == 0) {
      walk.note("refused: " + std::string(no_key));
      return;
    }
    Broadcaster::Targets targets;
    std::vector<const Entry*> fitting;
    for_each_fit(request.key, [&](const Entry& entry) {
      const Broadcaster::Targets before = targets;
      broadcaster_.add_target(targets, *entry.route, item);
      if (targets != before) {
        fitting.resize(targets.size());
        fitting.back() = &entry;
      }
    });
    if (fitting.empty()) {
      walk.note("refused: " + std::string(no_route));
    } else if (!request.is_write()) {
      fitting.resize(1);
    }
    for (const Entry* entry : fitting) {
      walk.note("to " + entry->prefix + " as " + std::string(item.key.view()));
      entry->route->walk(item, walk);
    }
  }

  /// The default first.
  std::vector<Entry> entries_;
  bool takes_unknown_;
  bool has_usual_;
  bool sets_aside_;
  Broadcaster broadcaster_;
};

template config::RouteType config::route_type<RoutingPrefixRoute>();

}  // namespace keyway
