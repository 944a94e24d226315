#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

#include "common/store/store.hpp"
#include "routing/core/call.hpp"
#include "routing/core/write_clock.hpp"

namespace keyway {

/// The local copies of hot items, for all workers. A copy is never removed: it stops counting when
/// its stamp lapses or its time is up, and the store reclaims it.
class HotCopies {
 public:
  enum class Found : std::uint8_t {
    nothing,
    hit,
    /// The item is one that only its server can answer for.
    ask_server,
  };

  HotCopies(std::size_t memory_bytes, std::size_t max_value_bytes, std::chrono::milliseconds ttl);

  /// With `hit`, the call's reply is filled in.
  Found find(Call& read, const WriteClock& clock, Time now);

  /// Keeps the hit of a stamped fetch that was sent at `sent`.
  void keep(const Call& fetch, const WriteClock& clock, Time sent, Time now);

  /// See Store.
  bool maintain(Time now) { return store_.maintain(now); }
  StoreStats stats(Time now) const { return store_.stats(now); }

 private:
  Store store_;
  std::chrono::milliseconds ttl_;
};

}  // namespace keyway
