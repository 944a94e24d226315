#pragma once

#include <any>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "common/protocol/reply.hpp"
#include "routing/config/route.hpp"
#include "routing/placement/former_layout.hpp"

namespace keyway {

/// A server by a hash of its pool's name and its own: the same in every keyway process.
enum class MemberId : std::uint64_t { none };  // NOLINT(performance-enum-size): it holds a hash

/// A configuration together with what its routes share across workers. Each worker builds its own
/// routes from it. Any thread may use it.
struct Plan {
  /// Keeps what has not changed since `previous`, if there is one.
  explicit Plan(std::shared_ptr<const config::Config> settings, const Plan* previous = nullptr,
                FormersByPool former_layouts = {});

  /// What a server's CAS tokens are tagged with, whichever route a request takes. Those of a first
  /// choice stay the server's own.
  std::optional<ServerId> tag_of(ServerId server) const;
  const config::Traits& traits_of(const config::Route& route) const {
    return traits.at(route.path);
  }
  std::any shared_by(const config::Route& route) const;
  /// By the route's path, what the routes share that is a `Part`.
  template <typename Part>
  std::map<std::string, std::shared_ptr<Part>> all() const {
    std::map<std::string, std::shared_ptr<Part>> parts;
    for (const auto& [path, each] : shared) {
      if (const auto* part = std::any_cast<std::shared_ptr<Part>>(&each)) {
        parts.emplace(path, *part);
      }
    }
    return parts;
  }

  std::shared_ptr<const config::Config> config;
  config::TraitsByPath traits;
  /// By pool name. A pool without servers has none.
  std::map<std::string, std::shared_ptr<const Placement>> placements;
  /// For every pool: the other places that its keys may be in. See Resizes.
  FormersByPool formers;
  /// By the route's path, for those that share something. See RouteSettings::share.
  std::map<std::string, std::any> shared;
  /// The servers that some route turns to when another cannot answer, each with an id that is the
  /// same in processes that reach it by different addresses.
  std::map<ServerId, ServerId> second_choices;

  struct Member {
    std::string pool;
    config::Server server;
  };
  /// The servers whose missed writes are shared with other processes: those of the meta pools for
  /// which another server can take a write. One that is in several pools comes once.
  std::map<MemberId, Member> members;

  /// A route or pool that goes on serving while `needed` of its copies are whole.
  struct Redundancy {
    /// The servers under one child, or under `rehash`, one server.
    using Copy = std::set<ServerId>;

    std::vector<Copy> copies;
    std::size_t needed = 1;
    /// Only for servers whose missed writes turn out to be shared.
    bool needs_sharing = false;
  };
  std::vector<Redundancy> redundancies;
};

/// Stands for the servers of a `discover` pool until some are known. It is never dialled.
inline config::Server placeholder_of(const std::string& pool) {
  return {.address = {.path = "undiscovered/" + pool}, .departed = true};
}

}  // namespace keyway
