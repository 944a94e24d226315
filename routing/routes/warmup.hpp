#pragma once

#include <array>

#include "routing/config/route.hpp"
#include "routing/copying/repair.hpp"

namespace keyway {

struct WarmupRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "warmup";
  static constexpr std::string_view sentence = "Fills a cold route from a warm one on each miss.";
  static constexpr config::Role role = config::Role::copies;

  enum class Writes : std::uint8_t { to, from };
  enum class FailedRead : std::uint8_t { error, from };

  /// A near tier's `max_ttl`, unless one is given.
  static constexpr std::chrono::seconds near_ttl{5};

  config::RoutePtr to;
  config::RoutePtr from;
  std::optional<std::chrono::seconds> fill_ttl;
  std::chrono::seconds max_ttl{0};
  Writes writes = Writes::to;
  FailedRead on_failure = FailedRead::error;

  config::Settings declare() override {
    static constexpr auto sides = std::to_array<setting::Words>({"to", "from"});
    static constexpr auto failures = std::to_array<setting::Words>({"error", "from"});
    return {setting::child("to", to, "The cold route.").required(),
            setting::child("from", from, "The warm route. By default writes invalidate it.")
                .required()
                .then(setting::distinct(from, to)),
            declare_fill_ttl(fill_ttl),
            setting::whole("max_ttl_s", max_ttl, {0, setting::longest_ttl_s},
                           "The longest that a copy is served. 0 is no cap, and the default but "
                           "for a near tier's 5.")
                .without_default()
                .on_page("copies up to ", " s")
                .hidden_if(max_ttl.count() == 0),
            setting::choice("writes", writes, "child", sides,
                            "The child that takes writes. The key is deleted from the other.")
                .then([this](const config::Reading& in) {
                  if (writes == Writes::from && !in.siblings["max_ttl_s"]) {
                    max_ttl = near_ttl;
                  }
                })
                .on_page("write ")
                .hidden_if(writes == Writes::to),
            setting::choice("on_failure", on_failure, "policy", failures,
                            "When the cold route fails, a read fails too, or asks the warm one.")
                .hidden_if(on_failure == FailedRead::error)};
  }
  std::string hazard(const config::Config& config, const config::Route& self) const override;
  bool is_near_tier() const override { return writes == Writes::from; }
  bool lets_pools_meet() const override { return true; }
};

}  // namespace keyway
