#pragma once

#include "routing/copying/repair.hpp"

namespace keyway {

/// Answers plain reads from short-lived copies in `near`. The items live in `source`, which gets
/// every write and every read that a copy could not answer truly.
///
/// A copy is made under the key's lock, so none that this process makes can follow its own write.
class NearTier {
 public:
  NearTier(Route& near, Route& source, const Repairer& repairer, const RouteContext& context)
      : near_(near), source_(source), repairer_(repairer), context_(context) {}

  void send(Call& call);

  /// Whether a copy may answer it.
  static bool takes(const Request& request);

 private:
  Async<Reply> read(const Call& call);
  Async<void> keep(const Subcall& fetched, CopyLife life, const WriteClock::Copying& copying);
  Async<Reply> write(const Call& call);
  Async<void> trade_token(Subcall& write);

  Route& near_;
  Route& source_;
  const Repairer& repairer_;
  RouteContext context_;
};

}  // namespace keyway
