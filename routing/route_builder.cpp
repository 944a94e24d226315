#include "routing/route_builder.hpp"

#include "routing/routes/parts.hpp"
#include "routing/routes/resized_pool.hpp"
#include "routing/routes/whole_keys.hpp"

namespace keyway {

RouteBuilder::RouteBuilder(const Plan& plan, const RouteContext& context,
                           const std::shared_ptr<Backend>& local, MakeBackend make_backend,
                           LatestPool latest_pool)
    : plan_(plan),
      context_(context),
      local_(std::make_shared<PlaceRoute>(Walk::Place{"local", "local"}, local, context)),
      make_backend_(std::move(make_backend)),
      latest_pool_(std::move(latest_pool)) {
  local->tag_tokens(plan_.tag_of(local->id()));
}

Route::Ptr RouteBuilder::build(const config::RoutePtr& route) {
  Route::Ptr& built = routes_[route.get()];
  if (!built) {
    built = make(*route);
    const std::string detail = route->settings ? " (" + route->path + ")" : " " + route->pool;
    built->set_label(std::string(route->type.name) +
                     (route->is(config::Role::store) ? "" : detail));
    built->set_traits(plan_.traits_of(*route));
  }
  return built;
}

Route::Ptr RouteBuilder::make(const config::Route& route) {
  const config::Traits& traits = plan_.traits_of(route);
  if (!route.settings) {
    return route.is(config::Role::pool) ? pool_named(route.pool, traits) : local_;
  }
  const auto child = [this](const config::RoutePtr& each) { return build(each); };
  return route.type.build(*route.settings, {child, *plan_.config, route, plan_.traits, context_,
                                            plan_.shared_by(route)});
}

Route::Ptr RouteBuilder::pool_named(const std::string& name, const config::Traits& traits) {
  Route::Ptr& built = pools_[name];
  const config::Pool& pool = plan_.config->pools.at(name);
  if (!built && (pool.servers.empty() || pool.awaited)) {
    built = make_undiscovered_route(name, make_backend_(name, pool, placeholder_of(name)), context_,
                                    pool.awaited ? latest_pool_ : nullptr);
  } else if (!built) {
    built = make_pool(name, pool, traits);
    built->set_traits(traits);
    built = pool.keep_routing_prefix ? with_whole_keys(built) : built;
  }
  return built;
}

Route::Ptr RouteBuilder::make_pool(const std::string& name, const config::Pool& pool,
                                   const config::Traits& traits) {
  std::vector<std::shared_ptr<Backend>> servers;
  std::map<std::string, std::shared_ptr<Backend>> by_address;
  servers.reserve(pool.servers.size());
  for (const config::Server& server : pool.servers) {
    Backend& backend = *servers.emplace_back(make_backend_(name, pool, server));
    backend.tag_tokens(plan_.tag_of(backend.id()));
    by_address.emplace(server.address.text(), servers.back());
  }
  const auto route = std::make_shared<PoolRoute>(name, pool, plan_.placements.at(name),
                                                 std::move(servers), context_);
  std::vector<FormerServers> formers;
  for (const std::shared_ptr<FormerLayout>& layout : plan_.formers.at(name)) {
    auto& backends = formers.emplace_back(FormerServers{layout}).backends;
    for (const config::Server& server : layout->pool().servers) {
      if (layout->use_of(backends.size()) == FormerLayout::Use::none) {
        backends.emplace_back();
        continue;
      }
      std::shared_ptr<Backend>& backend = by_address[server.address.text()];
      backend = backend ? backend : make_backend_(name, layout->pool(), server);
      backends.push_back(backend);
    }
  }
  if (formers.empty()) {
    return route;
  }
  route->set_traits(traits);
  return make_resized_pool(route, formers, traits.is_shared);
}

}  // namespace keyway
