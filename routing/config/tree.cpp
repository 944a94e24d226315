#include "routing/config/tree.hpp"

namespace keyway::config {
namespace {

/// Each type's children, null ones included.
struct Slots {
  using List = std::vector<RoutePtr>;

  List operator()(const PoolRoute& /*route*/) const { return {}; }
  List operator()(const LocalRoute& /*route*/) const { return {}; }
  List operator()(const NullRoute& /*route*/) const { return {}; }
  List operator()(const ErrorRoute& /*route*/) const { return {}; }
  List operator()(const FailoverRoute& route) const { return route.to; }
  List operator()(const ReplicateRoute& route) const { return route.to; }
  List operator()(const HotRoute& route) const { return {route.to}; }
  List operator()(const WarmupRoute& route) const { return {route.to, route.from}; }
  List operator()(const ShadowRoute& route) const { return {route.to, route.copy_to}; }
  List operator()(const RewriteRoute& route) const { return {route.to}; }
  List operator()(const RateLimitRoute& route) const { return {route.to, route.otherwise}; }

  List operator()(const PrefixRoute& route) const {
    List list;
    for (const auto& [prefix, child] : route.routes) {
      list.push_back(child);
    }
    list.push_back(route.fallback);
    return list;
  }

  List operator()(const OperationRoute& route) const {
    List list{route.read, route.write, route.remove};
    for (const auto& [command, child] : route.commands) {
      list.push_back(child);
    }
    list.push_back(route.fallback);
    return list;
  }
};

}  // namespace

std::string_view type_name(const Route& route) {
  return type_names[route.kind.index()];
}

std::vector<RoutePtr> children(const Route& route) {
  std::vector<RoutePtr> list = std::visit(Slots{}, route.kind);
  std::erase(list, nullptr);
  return list;
}

bool same_target(const Route& one, const Route& other) {
  const auto* pool = std::get_if<PoolRoute>(&one.kind);
  const auto* other_pool = std::get_if<PoolRoute>(&other.kind);
  if (pool != nullptr && other_pool != nullptr) {
    return pool->pool == other_pool->pool;
  }
  return &one == &other || (std::holds_alternative<LocalRoute>(one.kind) &&
                            std::holds_alternative<LocalRoute>(other.kind));
}

}  // namespace keyway::config
