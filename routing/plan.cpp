#include "routing/plan.hpp"

#include <set>

#include "routing/config/tree.hpp"
#include "routing/core/token_bucket.hpp"
#include "routing/hot/hot_tier.hpp"
#include "routing/placement/placement.hpp"

namespace keyway {
namespace {

std::set<config::RoutePtr> routes_in_use(const config::Config& config) {
  std::vector<config::RoutePtr> unvisited;
  unvisited.reserve(config.listeners.size() + 1);
  for (const config::Listener& listener : config.listeners) {
    unvisited.push_back(listener.route);
  }
  if (config.route) {
    unvisited.push_back(config.route);
  }
  std::set<config::RoutePtr> routes;
  while (!unvisited.empty()) {
    const config::RoutePtr route = std::move(unvisited.back());
    unvisited.pop_back();
    if (routes.insert(route).second) {
      const std::vector<config::RoutePtr> children = config::children(*route);
      unvisited.insert(unvisited.end(), children.begin(), children.end());
    }
  }
  return routes;
}

}  // namespace

Plan::Plan(std::shared_ptr<const config::Config> settings, const Plan* previous)
    : config(std::move(settings)) {
  for (const auto& [name, pool] : config->pools) {
    placements[name] = pool.servers.empty() ? nullptr : std::make_shared<Placement>(pool);
  }
  for (const config::RoutePtr& route : routes_in_use(*config)) {
    if (const auto* hot = std::get_if<config::HotRoute>(&route->kind)) {
      hot_tiers[route->path] = std::make_shared<HotTier>(*hot, config->limits.max_value_bytes);
    } else if (const auto* limit = std::get_if<config::RateLimitRoute>(&route->kind)) {
      auto bucket = std::make_shared<TokenBucket>(limit->per_second, limit->burst);
      if (previous != nullptr && previous->buckets.contains(route->path) &&
          previous->buckets.at(route->path)->same_rate(*bucket)) {
        bucket = previous->buckets.at(route->path);
      }
      buckets[route->path] = bucket;
    }
  }
}

}  // namespace keyway
