#pragma once

#include "routing/config/route.hpp"

namespace keyway {

struct ShadowRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "shadow";
  static constexpr std::string_view sentence = "Mirrors traffic without changing a reply.";
  static constexpr config::Role role = config::Role::mirrors;

  config::RoutePtr to;
  config::RoutePtr copy_to;
  double fraction = 1;
  /// Empty, or its two ends.
  std::vector<double> key_range;

  config::Settings declare() override {
    return {setting::child("to", to, "The route that answers.").required(),
            setting::child("copy_to", copy_to, "The route that gets the copies.")
                .required()
                .then(setting::distinct(copy_to, to)),
            setting::number("fraction", fraction, 0, 1, "The share of keys that is mirrored.")
                .on_page_as(config::decimal(100 * fraction) + "% of keys")
                .hidden_if(!key_range.empty()),
            declare_key_range()};
  }
  config::Setting declare_key_range();
};

}  // namespace keyway
