#pragma once

#include "routing/copying/repair.hpp"
#include "routing/core/write_scope.hpp"

namespace keyway {

/// Answers plain reads from short-lived copies in `near`. The items live in `source`, which gets
/// every write and every read that a copy could not answer truly.
///
/// A copy is made under the key's lock, so none that this process makes can follow its own write.
class NearTier {
 public:
  /// `route` owns this and the other two.
  NearTier(Route& route, Route& near, Route& source, const Repairer& repairer)
      : route_(route), near_(near), source_(source), repairer_(repairer) {}

  void send(Call& call);

  /// Whether a copy may answer it.
  static bool takes(const Request& request);

 private:
  Async<Reply> read(const Call& call);
  Async<void> keep(const Subcall& fetched, CopyLife life, const WriteClock::Copying& copying);
  Async<Reply> write(WriteScope& scope);

  Route& route_;
  Route& near_;
  Route& source_;
  Repairer repairer_;
  const RouteContext& context_ = route_.context();
};

}  // namespace keyway
