#pragma once

#include <array>

#include "routing/config/route.hpp"
#include "routing/copying/read_order.hpp"

namespace keyway {

struct ReplicateRoute final : config::RouteSettings {
  class Running;
  static constexpr std::string_view name = "replicate";
  static constexpr std::string_view sentence = "Writes to all children and reads from one.";
  static constexpr config::Role role = config::Role::copies;

  enum class Wait : std::uint8_t { all, min_acks };
  enum class OnMiss : std::uint8_t { next, miss };

  std::vector<config::RoutePtr> to;
  std::size_t min_acks = 1;
  Wait wait = Wait::all;
  ReadPolicy read = ReadPolicy::prefer;
  std::size_t prefer = 0;
  OnMiss on_miss = OnMiss::next;
  std::chrono::milliseconds hedge{0};
  bool repair = true;
  std::optional<std::chrono::seconds> fill_ttl;
  config::ConditionalWrites conditional_writes = config::ConditionalWrites::stand_in;

  config::Settings declare() override {
    static constexpr auto waits = std::to_array<setting::Words>({"all", "min_acks"});
    static constexpr auto reads = std::to_array<setting::Words>({"prefer", "spread", "fastest"});
    static constexpr auto misses = std::to_array<setting::Words>({"next", "miss"});
    return {setting::children("to", to, "The replicas. The first healthy one decides."),
            declare_count("min_acks", min_acks, 1, "Replicas that must take a write.")
                .on_page("min_acks "),
            setting::choice("wait", wait, "policy", waits,
                            "A write is answered when all replicas have it, or min_acks of them.")
                .on_page("wait for ")
                .hidden_if(wait == Wait::all),
            setting::choice("read", read, "policy", reads,
                            "Reads go first to one replica, to each in turn, or to the fastest.")
                .on_page("read ")
                .hidden_if(read == ReadPolicy::prefer),
            declare_prefer("prefer", "The replica to read first: its name, or its index from 0."),
            setting::choice("on_miss", on_miss, "policy", misses,
                            "After a miss a read goes to the next replica, or ends.")
                .hidden_if(on_miss == OnMiss::next),
            setting::whole("hedge_ms", hedge, {0, setting::hour_ms},
                           "A read that has waited this long also asks the next replica. 0 is off.")
                .on_page("hedge after ", " ms")
                .hidden_if(hedge.count() == 0),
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
