#pragma once

#include <array>

#include "routing/config/route.hpp"

namespace keyway {

struct RoutingPrefixRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "routing_prefix";
  static constexpr std::string_view sentence =
      "A key's leading /region/cluster/ picks a route, or with * several.";
  static constexpr config::Role role = config::Role::selects;

  enum class Unknown : std::uint8_t { refuse, usual };
  enum class Wait : std::uint8_t { all, first };

  std::map<std::string, config::RoutePtr, std::less<>> routes;
  /// One of `routes`, or empty.
  std::string usual;
  Unknown unknown = Unknown::refuse;
  Wait wait = Wait::all;

  config::Settings declare() override {
    static constexpr auto unknown_names = std::to_array<std::string_view>({"refuse", "default"});
    static constexpr auto wait_names = std::to_array<std::string_view>({"all", "first"});
    return {declare_routes("routes", "Routes by /region/cluster/.").required(),
            setting::filled_text("default", usual,
                                 "The prefix for keys that have none. Without it they are refused.")
                .steering()
                .on_page("default ")
                .then([this](const config::Reading& in) { require_listed(in); }),
            setting::choice("unknown", unknown, "policy", unknown_names,
                            "A prefix that fits no route is refused, or taken for the default.")
                .steering()
                .then([this](const config::Reading& in) {
                  if (unknown == Unknown::usual) {
                    in.siblings["default"].required();
                  }
                }),
            setting::choice("wait", wait, "policy", wait_names,
                            "A write to several routes is answered after all, or the first.")};
  }
  std::any share(const config::Config& config, const std::any& before) const override;
  bool repeats_writes() const override;
  std::vector<config::RoutePtr> children() const;
  config::Setting declare_routes(std::string_view key, std::string_view meaning);
  void require_listed(const config::Reading& in) const;
};

}  // namespace keyway
