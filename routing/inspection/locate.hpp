#pragma once

#include <memory>

#include "routing/core/background.hpp"
#include "routing/core/key_lock.hpp"
#include "routing/core/lags.hpp"
#include "routing/core/marks.hpp"
#include "routing/core/note_barrier.hpp"
#include "routing/core/route.hpp"
#include "routing/core/unique_ids.hpp"
#include "routing/plan.hpp"

namespace keyway {

/// Tells where requests would go. It walks the routes that a worker would build, over servers that
/// are never contacted.
class Locator {
 public:
  /// `route` belongs to `config`.
  Locator(std::shared_ptr<const config::Config> config, const config::RoutePtr& route);

  /// For the plainest form of `command`, which must be one that has a key: `mg` has no flags.
  Walk locate(Command command, const Key& key) const;

 private:
  Counters counters_;
  KeyLocks locks_;
  WriteClock clock_;
  Plan plan_;
  /// It is set to the present for each walk, because a route may go by the clock.
  mutable Scheduler scheduler_{Time{}, [](const Scheduler::Work& /*work*/) {}};
  Background background_{scheduler_};
  Marks marks_{0, 0};
  NoteBarrier notes_;
  Lags lags_;
  UniqueIds ids_{0, 0};
  Outages outages_;
  Route::Ptr root_;
};

}  // namespace keyway
