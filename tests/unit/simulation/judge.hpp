#pragma once

#include <map>
#include <string>

#include "tests/unit/simulation/breaches.hpp"

namespace keyway::simulation {

/// What a run's table and faults allow, beyond the promise itself.
struct Terms {
  /// The user has asked for a route that discards writes or parts them from reads.
  bool loses_writes = false;
  /// Every pool speaks meta, and `share` is on. Otherwise each process answers only for itself.
  bool is_shared = true;
  /// How old a value may be for other processes, by `ttl_ms`, a near tier or `wait`.
  Duration lag{};
  /// A write that was answered early may replace another process's later one, in a region, or on a
  /// follower whose authority has failed.
  bool trails_to_regions = false;
  bool trails_to_replicas = false;
  /// A server may lose an item with no trouble of its own.
  bool evicts = false;
  /// Keys move at a set time, which requests under way can straddle.
  bool migrates = false;
  /// A route may refuse a write, which is then as if its process alone had lost the servers there.
  bool has_refusals = false;
  /// Some place has each item at all times.
  bool loses_nothing = false;
  /// But a read may not find one that a write is moving.
  bool may_miss_on_the_move = false;
  /// Some place can take each request at all times.
  bool never_fails = false;
};

/// Why a breach does not count.
enum class Cause : std::uint8_t {
  // The promise allows these.
  cache_may_miss,
  chosen_by_user,
  server_lost_alone,
  copy_raced_delete,
  overlapping_writes,
  /// No server decides the key just now.
  awaits_handover,

  // This breaks the promise. It is a known fault of the design, and goes when that is mended.

  /// Each process takes a change of servers by itself.
  layouts_differ,
};

/// Judges histories by the promise: clients see one memcached that may miss.
class Judge {
 public:
  /// The first breach that nothing explains, with the history, or else nothing.
  std::string verdict(const History& history, const World& world, const Terms& terms);

  /// How many histories have had breaches with this cause.
  std::size_t count(Cause cause) const;
  std::string tally() const;

 private:
  std::map<Cause, std::size_t> counts_;
};

}  // namespace keyway::simulation
