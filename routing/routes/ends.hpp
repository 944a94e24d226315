#pragma once

#include <functional>
#include <memory>
#include <string>

#include "routing/core/route.hpp"

/// The routes at which a table ends. The file gives them by name, so they have no type.
namespace keyway {

/// Sends every request to one server, or to the process's own store.
class PlaceRoute : public Route {
 public:
  PlaceRoute(Walk::Place name, std::shared_ptr<Backend> place, const RouteContext& context)
      : Route(context), backend(std::move(place)), name_(std::move(name)) {}

  void send(Call& call) override { backend->send(call); }
  void forget(const Key& key, Forget why) override { backend->forget(key, why); }
  Absence absence(const Key& /*key*/) const override { return backend->absence(); }
  void collect(FlushTargets& targets) const override { targets.required.push_back(backend); }

  const std::shared_ptr<Backend> backend;

 private:
  void descend(const Request& request, Walk& walk) const override {
    walk.places.push_back(
        {name_.pool, name_.server, std::string(request.key.view()), backend.get()});
  }

  Walk::Place name_;
};

/// The worker's route for a pool in its latest plan, if that has the pool.
using LatestPool = std::function<Route::Ptr(const std::string& pool)>;

/// For a `discover` pool without servers. With `latest`, requests wait until a later plan has
/// brought the outcome of its look-up.
Route::Ptr make_undiscovered_route(const std::string& pool, std::shared_ptr<Backend> placeholder,
                                   const RouteContext& context, LatestPool latest);

}  // namespace keyway
