#include "proxy/admin/route_list.hpp"

#include <charconv>

#include "common/log.hpp"
#include "routing/config/tree.hpp"

namespace keyway::admin {
namespace {

using namespace config;

struct Outline {
  std::string detail;
  /// With their labels. Some may be null.
  std::vector<std::pair<std::string, RoutePtr>> children;
};

std::string decimal(double value) {
  std::array<char, 32> digits{};
  return {digits.data(),
          std::to_chars(digits.begin(), digits.end(), value, std::chars_format::general, 10).ptr};
}

Outline outline(const LocalRoute& /*route*/) {
  return {};
}
Outline outline(const NullRoute& /*route*/) {
  return {};
}
Outline outline(const PoolRoute& route) {
  return {route.pool};
}
Outline outline(const ErrorRoute& route) {
  return {route.message};
}
Outline outline(const WarmupRoute& route) {
  return {"", {{"to", route.to}, {"from", route.from}}};
}
Outline outline(const ShadowRoute& route) {
  return {decimal(100 * route.fraction) + "% of keys",
          {{"to", route.to}, {"copy_to", route.copy_to}}};
}
Outline outline(const RateLimitRoute& route) {
  return {decimal(route.per_second) + "/s", {{"to", route.to}, {"otherwise", route.otherwise}}};
}
Outline outline(const HotRoute& route) {
  return {"from " + std::to_string(route.threshold) + " reads/s, kept " +
              std::to_string(route.ttl.count()) + " ms",
          {{"", route.to}}};
}

Outline outline(const RewriteRoute& route) {
  std::string detail;
  const auto add = [&](bool is_set, const std::string& text) {
    if (is_set) {
      detail.append(detail.empty() ? "" : ", ").append(text);
    }
  };
  add(!route.strip_prefix.empty(), "strip \"" + route.strip_prefix + '"');
  add(!route.add_prefix.empty(), "add \"" + route.add_prefix + '"');
  add(route.max_ttl.count() != 0, "TTL up to " + std::to_string(route.max_ttl.count()) + " s");
  return {detail, {{"", route.to}}};
}

Outline numbered(std::string detail, const std::vector<RoutePtr>& routes) {
  Outline result{std::move(detail)};
  for (const RoutePtr& child : routes) {
    result.children.emplace_back(std::to_string(result.children.size() + 1), child);
  }
  return result;
}
Outline outline(const FailoverRoute& route) {
  return numbered("", route.to);
}
Outline outline(const ReplicateRoute& route) {
  return numbered("min_acks " + std::to_string(route.min_acks), route.to);
}

Outline outline(const PrefixRoute& route) {
  Outline result;
  for (const auto& [prefix, child] : route.routes) {
    result.children.emplace_back('"' + prefix + '"', child);
  }
  result.children.emplace_back("default", route.fallback);
  return result;
}

Outline outline(const OperationRoute& route) {
  Outline result{"", {{"read", route.read}, {"write", route.write}, {"delete", route.remove}}};
  for (const auto& [command, child] : route.commands) {
    result.children.emplace_back(name_of(command), child);
  }
  result.children.emplace_back("default", route.fallback);
  return result;
}

class Lister {
 public:
  Lister(const Config& config, std::vector<Snapshot::Route>& routes) : routes_(routes) {
    for (const auto& [name, route] : config.routes) {
      names_.emplace(route.get(), name);
    }
  }

  Snapshot::Branch branch(std::string_view label, const config::Route& route) {
    if (!indexes_.contains(&route)) {
      routes_.push_back(describe(route));
      indexes_[&route] = routes_.size() - 1;
    }
    return {log::printable(label), indexes_[&route]};
  }

 private:
  Snapshot::Route describe(const config::Route& route) {
    const Outline parts = std::visit([](const auto& kind) { return outline(kind); }, route.kind);
    Snapshot::Route described{.type = std::string(type_name(route)),
                              .detail = log::printable(parts.detail),
                              .name = log::printable(names_[&route])};
    for (const auto& [label, child] : parts.children) {
      if (child) {
        described.children.push_back(branch(label, *child));
      }
    }
    return described;
  }

  std::vector<Snapshot::Route>& routes_;
  std::map<const config::Route*, std::string_view> names_;
  std::map<const config::Route*, std::size_t> indexes_;
};

}  // namespace

void list_routes(const Config& config, Snapshot& snapshot) {
  Lister lister(config, snapshot.routes);
  for (const Listener& listener : config.listeners) {
    snapshot.listeners.push_back(lister.branch(listener.address.text(), *listener.route));
  }
}

}  // namespace keyway::admin
