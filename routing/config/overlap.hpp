#pragma once

#include <optional>
#include <string>

#include "routing/config/ways.hpp"

// Where what a route keeps apart is one thing further down: two children, or two keys.
namespace keyway::config {

/// A server, or the local store, that two children of one route both reach under the same keys.
struct Overlap {
  std::string place;
  /// False when a route that selects on the way may keep them apart.
  bool certain = false;
};

/// Only for the routes that act on several children for one request. There a write would run twice,
/// or one child would delete what the other has stored.
std::optional<Overlap> find_overlap(const Config& config, const Route& route,
                                    const TraitsByPath& all);

/// Whether its children are pools that have a server in common and keep each key on one server, and
/// it can tell for which keys they are one.
bool has_meeting_pools(const Config& config, const Route& route);

/// The path of a route under `top` that makes one item of two keys that begin with `start`, if any.
std::string_view find_merge(const Route& top, const std::string& start);

}  // namespace keyway::config
