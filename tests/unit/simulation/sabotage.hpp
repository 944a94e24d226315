#pragma once

#include <cstdint>

#include "tests/unit/simulation/world.hpp"

namespace keyway::simulation {

/// The mechanisms that keep the promises across processes.
enum class Mechanism : std::uint8_t {
  none,
  /// The marks of deletes, and those of writes that a replica missed.
  marks,
  /// The look at each replica after a write.
  checks,
  /// The CAS with which a follower is written.
  conditions,
  /// The notes in the shared logs.
  notes,
  /// Those of them that are about stand-in copies.
  copy_notes,
  /// Telling a page that is missing from one that is empty.
  page_losses,
  receipts,
  leases,
};

/// Turns it off, by having all servers thwart it. So keyway itself needs no switch for that.
void turn_off(Mechanism mechanism, World& world);

}  // namespace keyway::simulation
