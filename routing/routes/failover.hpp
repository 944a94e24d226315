#pragma once

#include <array>

#include "routing/config/route.hpp"

namespace keyway {

struct FailoverRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "failover";
  static constexpr std::string_view sentence = "Tries the next child when one fails.";
  static constexpr config::Role role = config::Role::falls_back;

  enum class OnMiss : std::uint8_t { miss, next };

  std::vector<config::RoutePtr> to;
  OnMiss on_miss = OnMiss::miss;
  std::chrono::seconds max_ttl{60};
  config::ConditionalWrites conditional_writes = config::ConditionalWrites::stand_in;

  config::Settings declare() override {
    static constexpr auto misses = std::to_array<setting::Words>({"miss", "next"});
    return {setting::children("to", to, "The children, in the order to try them."),
            setting::whole("max_ttl_s", max_ttl, {0, setting::longest_ttl_s},
                           "Caps TTLs on all children but the first. 0 is no cap."),
            setting::conditional_writes(conditional_writes),
            setting::choice("on_miss", on_miss, "policy", misses,
                            "After a miss a read ends, or goes on to children that get no stores.")
                .on_page("on miss ")
                .hidden_if(on_miss == OnMiss::miss)};
  }
  std::string hazard(const config::Config& config, const config::Route& self) const override;
  std::optional<std::size_t> children_needed() const override { return 1; }
};

}  // namespace keyway
