#pragma once

#include <doctest/doctest.h>

#include <functional>
#include <string>

#include "tests/unit/simulation/judge.hpp"

namespace keyway::simulation {

#ifdef KEYWAY_SANITIZED
inline constexpr bool sanitized = true;
#else
inline constexpr bool sanitized = false;
#endif

/// Gives the first promise that the schedule with that seed breaks, or nothing.
using Trial = std::function<std::string(std::uint64_t seed)>;

/// Runs the seeds that the environment names, or else the first `usual`. Returns how many.
inline std::uint64_t require_no_violation(std::uint64_t usual, const Judge& judge,
                                          const Trial& trial) {
  const std::uint64_t first = environment_number("KEYWAY_SEED", 1);
  const std::uint64_t count = environment_number("KEYWAY_SCHEDULES", usual / (sanitized ? 12 : 1));
  for (std::uint64_t seed = first; seed < first + count; ++seed) {
    const std::string violation = trial(seed);
    CHECK_MESSAGE(violation.empty(), "KEYWAY_SEED=", seed, ": ", violation);
  }
  MESSAGE(count, " seeds; keys with breaches that have a known cause: ", judge.tally());
  return count;
}

/// Whether one of the first seeds breaks a promise in those words.
inline bool finds(const std::string& words, const Trial& trial) {
  for (std::uint64_t seed = 1; seed <= 200; ++seed) {
    if (trial(seed).find(words) != std::string::npos) {
      return true;
    }
  }
  return false;
}

}  // namespace keyway::simulation
