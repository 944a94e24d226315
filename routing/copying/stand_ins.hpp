#pragma once

#include <chrono>
#include <span>
#include <vector>

#include "routing/copying/last_resort.hpp"

namespace keyway {

class Placement;

/// Takes a key to other places while its own is away.
///
/// A stand-in has its copy under another key, made from the outages of the places before it. So it
/// serves nothing that it held before, and nobody has to remember a copy, or to remove it later.
/// It is used only once the absence is agreed. While that is being brought about or ended, a write
/// removes the copy, which another process may still, or already, be reading.
class StandIns {
 public:
  struct Rules {
    /// For the servers of a pool. Without it, the places are tried in their order.
    const Placement* placement = nullptr;
    /// Unless it is empty: whether each place has stand-ins at all.
    std::vector<bool> gives_way;
    std::chrono::seconds max_ttl{0};
    Count count = Count::failovers;
  };

  /// `route` owns this and the places.
  StandIns(const Route& route, std::span<const Route::Ptr> places, Rules rules)
      : route_(route), places_(places), rules_(std::move(rules)) {}

  /// For a request whose scope has the reply of the key's own place.
  Async<Reply> go_on(WriteScope& scope);

  // As Route's.
  void forget(const Key& key, Forget why) const;
  Absence absence(const Key& key) const;

 private:
  class Line;
  struct Missed {
    Route* place;
    Key key;
  };
  using Misses = std::vector<Missed, transit::Allocator<Missed>>;

  Async<void> find_taker(WriteScope& scope, Line& line, Misses& misses) const;
  static Async<void> remove_copies(const WriteScope& scope, Line& line, Misses& misses);

  const Route& route_;
  std::span<const Route::Ptr> places_;
  Rules rules_;
  LastResort last_resort_{route_};
};

}  // namespace keyway
