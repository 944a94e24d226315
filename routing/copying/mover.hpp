#pragma once

#include <functional>
#include <optional>

#include "routing/copying/last_resort.hpp"
#include "routing/copying/repair.hpp"
#include "routing/core/write_scope.hpp"

namespace keyway {

/// Moves a key to `target` from the places where it was: a miss is filled from there, and a write
/// removes it there, since it could otherwise come back. To the routes above it is in one place.
class Mover {
 public:
  /// Where one key was.
  struct Sources {
    /// Those that a miss may be filled from, in order.
    Routes readable;
    Routes all;
  };

  struct Rules {
    /// For the lock on moving a key there. The same in all workers.
    std::uint64_t place = 0;
    /// A read that fails in the target is answered from the sources.
    bool passes_failure = false;
    /// No two writes of a key overlap.
    bool one_at_a_time = false;
    /// For a pool's own keys, which must not be missed on their way, and whose sources may turn out
    /// to be the server that took a write. It tells whether one is, unless that cannot be found
    /// out.
    std::function<Async<std::optional<bool>>(Route& source, const Key& key, ServerId written)>
        are_one;
  };

  /// `route` owns this and `target`.
  Mover(Route& route, Route& target, const Repairer& repairer, Rules rules)
      : route_(route), target_(target), repairer_(repairer), rules_(std::move(rules)) {}

  /// As Route::send.
  void send(Call& call, Sources sources);

 private:
  LockName lock_name(const Key& key) const {
    return {LockName::Kind::move, key.hash(), rules_.place};
  }
  Async<Reply> read(const Call& call, Routes sources);
  Async<Repairer::Outcome> fill(Route& source, const Call& read, bool waits);
  Async<Reply> write(WriteScope& scope, const Sources& sources);

  Route& route_;
  Route& target_;
  Repairer repairer_;
  Rules rules_;
  const RouteContext& context_ = route_.context();
  LastResort last_resort_{route_};
};

}  // namespace keyway
