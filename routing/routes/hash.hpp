#pragma once

#include "routing/config/route.hpp"

namespace keyway {

struct HashRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "hash";
  static constexpr std::string_view sentence = "Spreads keys over routes, as a pool over servers.";
  static constexpr config::Role role = config::Role::selects;

  std::vector<config::RoutePtr> to;
  /// Only what a pool says of placement is used.
  config::Pool hashing{.distribution = config::Distribution::ch3};

  config::Settings declare() override;
  std::any share(const config::Config& config, const std::any& before) const override;
};

}  // namespace keyway
