#include "routing/routes/routing_prefix.hpp"

#include <algorithm>

#include "routing/placement/routing_prefix.hpp"
#include "routing/routes/broadcaster.hpp"

namespace keyway {
namespace {

bool keeps_routing_prefixes(const config::Config& config, const config::RoutePtr& top) {
  return std::ranges::any_of(config::routes_under({top}), [&](const auto& each) {
    const config::Route& route = *each.second;
    return route.is(config::Role::pool) && config.pools.at(route.pool).keep_routing_prefix;
  });
}

}  // namespace

/// Takes the routing prefix off a key, and sends the rest where that says. A write goes to every
/// route that a pattern fits, and a read only to the one that would give the reply.
class RoutingPrefixRoute::Running final : public Route {
 public:
  Running(const RoutingPrefixRoute& settings, const RouteParts& parts)
      : Route({}, settings.repeats_writes() ? Manner::stepwise : Manner::direct),
        takes_unknown_(settings.unknown == Unknown::usual),
        has_usual_(!settings.usual.empty()),
        broadcaster_(*this, settings.children(), parts,
                     parts.shared.has_value()
                         ? std::any_cast<std::shared_ptr<Broadcaster::Trailing>>(parts.shared)
                         : nullptr) {
    for (const auto& [prefix, route] : settings.routes) {
      entries_.insert(prefix == settings.usual ? entries_.begin() : entries_.end(),
                      {prefix, &adopt(parts.child(route))});
      sets_aside_ = sets_aside_ || keeps_routing_prefixes(parts.config, route);
    }
  }

  void send(Call& call) override {
    if (has_usual_ && routing_prefix_of(call.request.key.view()).empty()) {
      broadcaster_.send(*entries_.front().route, call);
    } else {
      answer(call, send_bare(call));
    }
  }

  void forget(const Key& key, Forget why) override {
    const Key item = bare(key);
    for_each_fit(key, [&](const Entry& entry) { entry.route->forget(item, why); });
  }

  Spellings spellings() const override {
    Spellings above;
    for (const Entry& entry : entries_) {
      const Spellings below = entry.route->spellings();
      respell(below, entry.prefix, "", above);
      if (sets_aside_ || (has_usual_ && &entry == &entries_.front())) {
        respell(below, "", "", above);
      }
    }
    return above;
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

  Async<Reply> send_bare(const Call& call) {
    Subcall item(call.request, call.directives);
    item.request.key = bare(call.request.key);
    if (item.request.key.size() == 0) {
      co_return Reply::invalid(no_key);
    }
    Broadcaster::Targets targets;
    for_each_fit(call.request.key, [&](const Entry& entry) {
      broadcaster_.add_target(targets, *entry.route, item.request);
    });
    if (targets.empty()) {
      co_return Reply::failure(Fault::refused, no_route);
    }
    if (targets.size() > 1 && item.request.is_write()) {
      co_return co_await broadcaster_.broadcast(std::move(targets), item);
    }
    const Broadcaster::Way way{broadcaster_, *targets.front()};
    co_await item.ask(way);
    co_return std::move(item.reply);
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
  bool sets_aside_ = false;
  Broadcaster broadcaster_;
};

/// Writes that trail outlast a reload, and so does their count.
std::any RoutingPrefixRoute::share(const config::Config& /*config*/, const std::any& before) const {
  using Shared = std::shared_ptr<Broadcaster::Trailing>;
  if (wait == Wait::all || !repeats_writes()) {
    return {};
  }
  const auto* kept = std::any_cast<Shared>(&before);
  return kept != nullptr ? *kept : std::make_shared<Broadcaster::Trailing>();
}

bool RoutingPrefixRoute::repeats_writes() const {
  return std::ranges::any_of(routes, [this](const auto& each) {
    return !each.second->is_same_target(*routes.begin()->second);
  });
}

std::vector<config::RoutePtr> RoutingPrefixRoute::children() const {
  std::vector<config::RoutePtr> all(routes.size());
  std::ranges::transform(routes, all.begin(), [](const auto& each) { return each.second; });
  return all;
}

config::Setting RoutingPrefixRoute::declare_routes(std::string_view key, std::string_view meaning) {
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

void RoutingPrefixRoute::require_listed(const config::Reading& in) const {
  if (!usual.empty() && !routes.empty() && !routes.contains(usual)) {
    std::vector<std::string_view> listed;
    listed.reserve(routes.size());
    for (const auto& [prefix, child] : routes) {
      listed.emplace_back(prefix);
    }
    in.value.unknown("routing prefix", usual, listed);
  }
}

template config::RouteType config::route_type<RoutingPrefixRoute>();

}  // namespace keyway
