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
  /// The count that tells a page which is missing from one that is empty.
  counts,
  /// The flush of a server whose notes are lost.
  flushes,
  /// The claim by which the first process tells the others that it has lost a server.
  claims,
  /// The wait before a server that is back decides again.
  returns,
  /// The outage's name in the key of a stand-in copy.
  copy_names,
  /// Writing the record again when it has gone.
  rewrites,
  leases,
  /// The list of the stores that may yet run.
  late_stores,
};

/// Turns it off, by having all servers thwart it. So keyway itself needs no switch for that.
void turn_off(Mechanism mechanism, World& world);

}  // namespace keyway::simulation
