#pragma once

#include "routing/config/route.hpp"

namespace keyway {

struct FailoverRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "failover";
  static constexpr std::string_view sentence = "Tries the next child when one fails.";
  static constexpr config::Role role = config::Role::falls_back;

  std::vector<config::RoutePtr> to;
  std::chrono::seconds max_ttl{60};
  config::ConditionalWrites conditional_writes = config::ConditionalWrites::stand_in;

  config::Settings declare() override {
    return {setting::children("to", to, "The children, in the order to try them."),
            setting::whole("max_ttl_s", max_ttl, {0, setting::longest_ttl_s},
                           "Caps TTLs on all children but the first. 0 is no cap."),
            setting::conditional_writes(conditional_writes)};
  }
  std::optional<std::size_t> children_needed() const override { return 1; }
};

}  // namespace keyway
