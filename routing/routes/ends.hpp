#pragma once

#include <functional>
#include <memory>
#include <string>

#include "routing/core/route.hpp"

/// The routes at which a table ends. The file gives them by name, so they have no type.
namespace keyway {

Route::Ptr make_local_route(std::shared_ptr<Backend> store);

/// The worker's route for a pool in its latest plan, if that has the pool.
using LatestPool = std::function<Route::Ptr(const std::string& pool)>;

/// For a `discover` pool without servers. With `latest`, requests wait until a later plan has
/// brought the outcome of its look-up.
Route::Ptr make_undiscovered_route(const std::string& pool, std::shared_ptr<Backend> placeholder,
                                   const RouteContext& context, LatestPool latest);

}  // namespace keyway
