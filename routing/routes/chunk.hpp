#pragma once

#include "routing/config/route.hpp"

namespace keyway {

struct ChunkRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "chunk";
  static constexpr std::string_view sentence = "Stores large values in pieces.";

  config::RoutePtr to;
  /// The default leaves room for the key and the rest of an item in memcached's 1 MiB.
  std::size_t size_kb = 1000;

  config::Settings declare() override {
    return {setting::child("to", to, "For the values and their pieces.").required().on_page_as(""),
            setting::whole("size_kb", size_kb, {1, 1 << 20},
                           "A value over this many KiB is stored in pieces of that size.")
                .on_page("pieces of ", " KiB")};
  }
  std::any share(const config::Config& config, const std::any& before) const override;
};

}  // namespace keyway
