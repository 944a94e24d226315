#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "routing/core/route.hpp"
#include "routing/plan.hpp"
#include "routing/routes/ends.hpp"

namespace keyway {

/// Turns a plan into one worker's routes. A named route, a pool or the store becomes one object,
/// however often it is used. The routes outlive the builder.
class RouteBuilder {
 public:
  using MakeBackend = std::function<std::shared_ptr<Backend>(
      const std::string& pool_name, const config::Pool& pool, const config::Server& server)>;

  RouteBuilder(const Plan& plan, const RouteContext& context, const std::shared_ptr<Backend>& local,
               MakeBackend make_backend, LatestPool latest_pool = {});

  Route::Ptr build(const config::RoutePtr& route);
  /// Those that the routes built so far use, by name.
  const std::map<std::string, Route::Ptr>& pools() const { return pools_; }

 private:
  Route::Ptr make(const config::Route& route);
  Route::Ptr pool_named(const std::string& name, const config::Traits& traits);
  Route::Ptr make_pool(const std::string& name, const config::Pool& pool,
                       const config::Traits& traits);

  const Plan& plan_;
  RouteContext context_;
  Route::Ptr local_;
  MakeBackend make_backend_;
  LatestPool latest_pool_;
  std::map<const config::Route*, Route::Ptr> routes_;
  std::map<std::string, Route::Ptr> pools_;
};

}  // namespace keyway
