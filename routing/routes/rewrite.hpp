#pragma once

#include "routing/config/route.hpp"

namespace keyway {

struct RewriteRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "rewrite";
  static constexpr std::string_view sentence = "Changes keys and shortens TTLs.";

  config::RoutePtr to;
  std::string strip_prefix;
  std::string add_prefix;
  std::optional<std::string> routing_prefix;
  std::chrono::seconds max_ttl{0};
  std::optional<std::chrono::seconds> ttl;

  config::Settings declare() override {
    return {
        setting::child("to", to, "For the changed requests.").required().on_page_as(""),
        declare_prefix("strip_prefix", strip_prefix, "Taken off keys that have it.")
            .on_page("strip "),
        declare_prefix("add_prefix", add_prefix, "Then put before each key.")
            .then(require_printable)
            .on_page("add "),
        setting::optional(routing_prefix, declare_routing_prefix),
        setting::whole("max_ttl_s", max_ttl, {0, setting::longest_ttl_s}, "Caps TTLs. 0 is no cap.")
            .on_page("TTL up to ", " s"),
        setting::optional(ttl, declare_ttl).without_default()};
  }
  static config::Setting declare_ttl(std::chrono::seconds& target) {
    return setting::whole(
               "ttl_s", target, {0, setting::longest_ttl_s},
               "The TTL of every store and touch, in place of the client's. 0 is no expiry.")
        .on_page("TTL ", " s");
  }
  std::string rewriting() const override;
  static config::Setting declare_prefix(std::string_view key, std::string& target,
                                        std::string_view meaning);
  static config::Setting declare_routing_prefix(std::string& target);
  static void require_printable(const config::Reading& in);
};

}  // namespace keyway
