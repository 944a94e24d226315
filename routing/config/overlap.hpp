#pragma once

#include <optional>
#include <set>
#include <string>

#include "routing/config/config.hpp"

namespace keyway::config {

/// A server, or the local store, that two children of one route both reach under the same keys.
struct Overlap {
  std::string place;
  /// False when a route that selects on the way may keep them apart.
  bool certain = false;
};

/// Only for the routes that act on several children for one request. There a write would run twice,
/// or one child would delete what the other has stored.
std::optional<Overlap> find_overlap(const Config& config, const Route& route);

/// Whether both are pools that have a server in common and keep each key on one server. `warmup`
/// can then tell for which keys its children are one.
bool are_meeting_pools(const Config& config, const Route& one, const Route& other);
/// The names of the pools that meet under some route.
std::set<std::string> meeting_pools(const Config& config);

}  // namespace keyway::config
