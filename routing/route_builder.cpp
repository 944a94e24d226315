#include "routing/route_builder.hpp"

#include "routing/routes/ends.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

RouteBuilder::RouteBuilder(const Plan& plan, const RouteContext& context,
                           std::shared_ptr<Backend> local, MakeBackend make_backend)
    : plan_(plan),
      context_(context),
      local_(std::move(local)),
      make_backend_(std::move(make_backend)) {
  local_->tag_tokens(plan_.tag_of(local_->id()));
}

Route::Ptr RouteBuilder::build(const config::RoutePtr& route) {
  Route::Ptr& built = routes_[route.get()];
  if (!built) {
    built = make(*route);
    const std::string detail = route->settings ? " (" + route->path + ")" : " " + route->pool;
    built->set_label(std::string(route->type.name) +
                     (route->is(config::Role::store) ? "" : detail));
  }
  return built;
}

Route::Ptr RouteBuilder::make(const config::Route& route) {
  if (!route.settings) {
    return route.is(config::Role::pool) ? pool_named(route.pool) : make_local_route(local_);
  }
  const auto child = [this](const config::RoutePtr& each) { return build(each); };
  return route.type.build(*route.settings,
                          {child, *plan_.config, context_, plan_.shared_by(route)});
}

Route::Ptr RouteBuilder::pool_named(const std::string& name) {
  Route::Ptr& built = pools_[name];
  const config::Pool& pool = plan_.config->pools.at(name);
  if (!built && pool.servers.empty()) {
    built = make_undiscovered_route(name, make_backend_(name, pool, placeholder_of(name)));
  } else if (!built) {
    std::vector<std::shared_ptr<Backend>> servers;
    servers.reserve(pool.servers.size());
    for (const config::Server& server : pool.servers) {
      Backend& backend = *servers.emplace_back(make_backend_(name, pool, server));
      backend.tag_tokens(plan_.tag_of(backend.id()));
    }
    built = make_pool_route(name, pool, plan_.placements.at(name), std::move(servers), context_);
  }
  return built;
}

}  // namespace keyway
