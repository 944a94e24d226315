#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "common/clock.hpp"
#include "routing/config/config.hpp"

namespace keyway {

/// Every name that `config` needs looked up, with how often.
std::map<std::string, std::chrono::seconds> names_to_resolve(const config::Config& config);

/// Turns DNS answers into the servers of the pools that have `discover`. A server that leaves the
/// answer keeps its place for a while, as departed, so that one that is only restarting finds its
/// keys and its journal again.
class Discovery {
 public:
  using Addresses = std::function<std::vector<std::string>(const std::string& name)>;

  /// Takes in the current answers. An empty one changes nothing. True if any pool has changed.
  bool update(const config::Config& config, const Addresses& addresses, Time now);

  /// `config`, which `update` has seen, with those pools' servers filled in.
  config::Config complete(config::Config config) const;

 private:
  struct Member {
    config::Address address;
    std::optional<Time> left;

    bool operator==(const Member&) const = default;
  };
  /// By name, which makes the order of an answer count for nothing.
  using Members = std::map<std::string, Member>;

  /// By pool name and `discover` address.
  std::map<std::pair<std::string, std::string>, Members> pools_;
};

}  // namespace keyway
