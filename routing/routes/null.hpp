#pragma once

#include "routing/config/route.hpp"

namespace keyway {

struct NullRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "null";
  static constexpr std::string_view sentence = "Misses every read and discards every write.";

  bool stored = true;

  config::Settings declare() override {
    return {setting::flag("stored", stored, "Whether a set or add is answered STORED.")
                .hidden_if(stored)};
  }
  std::string hazard(const config::Config& config, const config::Route& self) const override;
};

}  // namespace keyway
