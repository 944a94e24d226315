#pragma once

#include <functional>
#include <set>
#include <string>

#include "routing/config/route.hpp"

namespace keyway::config {

/// How some keys get from one route to another under it: those that begin with `given`, which is
/// `stored` by then.
struct Way {
  /// The same change, for all the keys that it could apply to.
  Way widened() const;
  auto operator<=>(const Way&) const = default;

  std::string given;
  std::string stored;
  /// The routing prefix that a route has given them.
  std::string aside;
  /// Every request for every key comes this way.
  bool is_certain = true;
  bool is_mirrored = false;
  /// The path of the first route that has taken something off.
  std::string_view shortened_by;
};
using Ways = std::set<Way>;

/// Visits `route` and, where `visit` is true, the routes under it, with the ways by which `ways`
/// go on to each. It follows a few thousand at most.
void follow(const Route& route, const Ways& ways,
            const std::function<bool(const Route&, const Ways&)>& visit);

}  // namespace keyway::config
