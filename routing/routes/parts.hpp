#pragma once

#include <algorithm>
#include <any>
#include <functional>
#include <string>
#include <vector>

#include "routing/config/route.hpp"
#include "routing/copying/early_answers.hpp"

namespace keyway {

/// What one worker's route is built from, besides its settings.
struct RouteParts {
  std::vector<Route::Ptr> children(const std::vector<config::RoutePtr>& routes) const {
    std::vector<Route::Ptr> built(routes.size());
    std::ranges::transform(routes, built.begin(), child);
    return built;
  }
  /// For a child that may be absent, in which case requests are refused with `message`.
  Route::Ptr child_or_refusal(const config::RoutePtr& route, std::string message) const;

  std::optional<EarlyAnswers> early_answers(Route& route, bool wanted) const {
    return wanted ? std::optional(EarlyAnswers(route, config.limits.buffer_bytes)) : std::nullopt;
  }
  const config::Traits& traits_of(const config::Route& route) const { return all.at(route.path); }

  std::function<Route::Ptr(const config::RoutePtr&)> child;
  const config::Config& config;
  const config::Route& self;
  const config::TraitsByPath& all;
  const RouteContext& context;
  /// See RouteSettings::share.
  const std::any& shared;
};

template <typename Type>
config::RouteType config::route_type() {
  return {Type::name, Type::sentence, Type::role,
          []() -> std::shared_ptr<RouteSettings> { return std::make_shared<Type>(); },
          [](const RouteSettings& settings, const RouteParts& parts) -> keyway::Route::Ptr {
            return std::make_shared<typename Type::Running>(static_cast<const Type&>(settings),
                                                            parts);
          }};
}

}  // namespace keyway
