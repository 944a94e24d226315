#pragma once

#include <string>
#include <vector>

#include "tests/unit/simulation/history.hpp"

namespace keyway::simulation {

/// Something that clients were told, and that one memcached would not have told them.
struct Breach {
  enum class Kind : std::uint8_t {
    /// Nothing excuses it: a value that nobody stored, or no answer.
    wrong,
    /// `entry` saw a change that ran twice, or a counter at a number that no change has made.
    miscounted,
    /// `entry` met a value of another of the key's items, or of a write that was refused.
    misplaced,
    /// `entry` met an item that `other` had replaced.
    old,
    /// `entry` and `other` were each decided without the other.
    two_deciders,
    /// The two read different values, long after the last write.
    disagreement,
    /// `entry` did not find the item that `other` had stored. A cache may do that.
    loss,
    /// `entry` failed.
    error,
  };

  Kind kind;
  std::string words;
  const History::Entry* entry;
  const History::Entry* other = nullptr;
};

std::vector<Breach> breaches_in(const History& history);

}  // namespace keyway::simulation
