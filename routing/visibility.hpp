#pragma once

#include <optional>
#include <vector>

#include "routing/config/ways.hpp"
#include "routing/core/route.hpp"

namespace keyway {

/// Works out, without sending anything, whether a route's clients can read an item that lies in
/// some place, and by what key.
class Visibility {
 public:
  struct Sight {
    /// What a client calls the item.
    Key key;
    /// The places that a read asks first. The item is seen only if each of them fails or, unless
    /// it is a `stand_in`, misses.
    std::vector<Walk::Place> earlier;
    bool stand_in = false;
  };

  /// `root` is built from `table`, and outlives it.
  Visibility(const Route& root, const config::Route& table);

  /// Nothing if no read ever gets the item, or if it is one of keyway's own. Of several keys that
  /// would do, it gives the stored one, or else the shortest.
  std::optional<Sight> of(const Backend& place, const Key& stored) const;

 private:
  const Route& root_;
  /// In the order of preference.
  std::vector<config::Way> spellings_;
};

}  // namespace keyway
