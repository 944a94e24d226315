#pragma once

#include <atomic>
#include <cstdint>

#include "common/clock.hpp"
#include "routing/core/absence.hpp"

namespace keyway {

/// Where a server stands with the fleet. Each step that lets another server decide waits a lease,
/// so that every process has heard of it.
///
///                  a process loses it            nobody objects
///        serving ----------------------> disputed -------------> away <----------.
///         ^ | ^                             |                     | |            | emptied
///         | | '------- one objects ---------'       its logs are  | '--> held ---'
///         | |                                       replayed, or  |    notes are lost, and
///         | '-- a log is overdue --.                it is flushed |    it is not to be flushed
///         |                        v                              |
///         '--------------------- returning <----------------------'
///           all have heard, and no log is overdue
enum class Stage : std::uint8_t {
  serving,
  /// Nobody decides its keys here. A process that was using it goes on until its lease ends.
  disputed,
  /// No process uses it, and others stand in.
  away,
  held,
  /// It takes plain writes, so that it misses no more, but is not read and decides nothing.
  returning,
};

/// What this process may do with one server, as the shared journal has last said. Any thread may
/// ask.
class Clearance {
 public:
  /// The defaults are those of a server that is not shared.
  struct Terms {
    Stage stage = Stage::serving;
    /// From then on requests wait for new terms.
    Time until = Time::max();
    /// See Absence.
    std::uint64_t outage = 0;
    std::uint64_t latest = 0;
  };

  /// Ask for this before the stage.
  Time until() const { return until_.load(); }
  Stage stage() const { return stage_.load(); }
  Absence absence(Time now) const {
    const bool is_current = now < until();
    const Stage present = stage();
    return {.outage = outage_.load(),
            .is_agreed = is_current && (present == Stage::away || present == Stage::held),
            .latest = latest_.load()};
  }

  void set(const Terms& terms) {
    outage_ = terms.outage;
    latest_ = terms.latest;
    stage_ = terms.stage;
    until_ = terms.until;
  }
  void suspend() { until_ = Time{}; }

 private:
  std::atomic<Time> until_{Time::max()};
  std::atomic<std::uint64_t> outage_{0};
  std::atomic<std::uint64_t> latest_{0};
  std::atomic<Stage> stage_{Stage::serving};
};

}  // namespace keyway
