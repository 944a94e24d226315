#pragma once

#include <cstddef>

#include "common/intrusive_list.hpp"
#include "routing/core/async.hpp"
#include "routing/core/route.hpp"

namespace keyway {

/// Sends one worker's reads that are slow to a second replica as well, but only a share of them, so
/// that slow servers do not get twice the load.
class Hedger {
 public:
  /// `route` owns this and the replicas. With `takes_miss`, the second one's miss is an answer too.
  Hedger(Route& route, Duration delay, bool takes_miss)
      : route_(route), delay_(delay), takes_miss_(takes_miss) {}

  bool is_on() const { return delay_ != Duration{}; }

  /// Finishes `read` with the reply of `first`, or with an answer of `second` that comes sooner.
  void send(Call& read, Route& first, Route& second);

 private:
  class Race;

  /// A hedge costs this much credit, and each read earns one.
  static constexpr std::size_t reads_for_a_hedge = 10;

  void hedge_late();

  Route& route_;
  Duration delay_;
  bool takes_miss_;
  const RouteContext& context_ = route_.context();
  /// Those that may yet be hedged, oldest first.
  IntrusiveList<Race> races_;
  std::size_t credit_ = 10 * reads_for_a_hedge;
  Alarm alarm_{context_.scheduler, [this] { hedge_late(); }};
};

}  // namespace keyway
