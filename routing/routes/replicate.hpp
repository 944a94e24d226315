#pragma once

#include "routing/config/route.hpp"
#include "routing/copying/repair.hpp"

namespace keyway {

struct ReplicateRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "replicate";
  static constexpr std::string_view sentence = "Writes to all children and reads from one.";
  static constexpr config::Role role = config::Role::copies;

  std::vector<config::RoutePtr> to;
  std::size_t min_acks = 1;
  std::size_t prefer = 0;
  bool repair = true;
  std::chrono::seconds fill_ttl{60};
  config::ConditionalWrites conditional_writes = config::ConditionalWrites::stand_in;

  config::Settings declare() override {
    return {setting::children("to", to, "The replicas. The first healthy one decides."),
            declare_count("min_acks", min_acks, 1, "Replicas that must take a write.")
                .on_page("min_acks "),
            declare_prefer("prefer", "The replica to read first: its name, or its index from 0."),
            setting::flag("repair", repair, "Copy an item to a replica that missed it."),
            declare_fill_ttl(fill_ttl),
            setting::conditional_writes(conditional_writes)};
  }
  std::string hazard(const config::Config& config, const config::Route& self) const override;
  std::optional<std::size_t> children_needed() const override { return min_acks; }
  /// A number that counts replicas, from `first` on.
  config::Setting declare_count(std::string_view key, std::size_t& target, std::int64_t first,
                                std::string_view meaning);
  config::Setting declare_prefer(std::string_view key, std::string_view meaning);
};

}  // namespace keyway
