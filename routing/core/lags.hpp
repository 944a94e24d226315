#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <mutex>
#include <unordered_map>

#include "common/buffer/transit.hpp"

namespace keyway {

/// Which replicas are behind, and on which keys: a write has been acknowledged that they may not
/// have yet. Any thread may use it.
///
/// A write holds a place while it may be on its way there. Once a place is behind, no further write
/// goes to it, so none can be overtaken. They leave it *dirty* instead, and whoever lets go of it
/// last copies the item there.
class Lags {
 public:
  /// One key on one replica, by a hash.
  enum class Place : std::uint64_t {};  // NOLINT(performance-enum-size): it holds a hash

  /// While this holds, no place is behind.
  bool none() const { return behind_.load() == 0; }
  bool is_behind(Place place);

  /// False if it is behind.
  bool try_hold(Place place);
  /// A holder's write is about to be acknowledged, whether or not the place `has_it`.
  void acknowledge(Place place, bool has_it);
  /// The same for a write that has not been sent there. The caller now holds the place.
  void pass_by(Place place);
  /// If the place is behind, what is on its way there is no longer the latest.
  void spoil(Place place);
  /// False if the caller must keep it, bring it in line, and then try again.
  bool release(Place place);

 private:
  struct Lag {
    std::uint32_t holders = 0;
    bool behind = false;
    bool dirty = false;
  };
  using Map = std::unordered_map<Place, Lag, std::hash<Place>, std::equal_to<>,
                                 transit::Allocator<std::pair<const Place, Lag>>>;

  struct alignas(64) Stripe {
    std::mutex mutex;
    Map lags;
  };

  /// Locks the stripe that has the place.
  std::pair<std::unique_lock<std::mutex>, Map&> open(Place place) {
    Stripe& stripe = stripes_[static_cast<std::uint64_t>(place) % stripes_.size()];
    return {std::unique_lock(stripe.mutex), stripe.lags};
  }
  void set_behind(Lag& lag);

  std::atomic<std::size_t> behind_{0};
  std::array<Stripe, 32> stripes_;
};

}  // namespace keyway
