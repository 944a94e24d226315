#pragma once

#include "routing/config/route.hpp"

namespace keyway {

struct HotRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "hot";
  static constexpr std::string_view sentence =
      "Takes the load of the most read keys off their servers.";

  config::RoutePtr to;
  std::uint32_t threshold = 100;
  std::chrono::milliseconds ttl{0};
  std::size_t memory_bytes = 32 * config::mebibyte;

  config::Settings declare() override {
    return {setting::child("to", to, "Where the keys live.").required().on_page_as(""),
            setting::whole("threshold", threshold, {1, 1'000'000'000},
                           "Reads a second that make a key hot.")
                .on_page("from ", " reads/s"),
            setting::whole("ttl_ms", ttl, {0, setting::hour_ms},
                           "How long a copy is served unchecked, and so may be old.")
                .on_page("kept ", " ms"),
            setting::mebibytes("memory_mb", memory_bytes, "Memory for the copies.")};
  }
  std::any share(const config::Config& config, const std::any& before) const override;
};

}  // namespace keyway
