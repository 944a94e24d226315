#pragma once

#include <cstdint>

namespace keyway {

/// Whether others may take the keys of a place: a server, or all the servers under a route that
/// could have one key.
struct Absence {
  /// That of a route which leads to no server.
  static constexpr Absence of_nothing() { return {.outage = 1, .is_agreed = true}; }
  constexpr bool is_of_nothing() const { return outage == of_nothing().outage; }
  /// A name that depends on both, and is not zero.
  static constexpr std::uint64_t mix(std::uint64_t one, std::uint64_t other) {
    return ((one ^ one >> 29U) * 0x9E3779B97F4A7C15 + other) | 1U;
  }

  /// That of two places which have the key together.
  constexpr Absence with(const Absence& other) const {
    if (is_of_nothing() || other.is_of_nothing()) {
      return is_of_nothing() ? other : *this;
    }
    return {.outage = outage != 0 && other.outage != 0 ? mix(outage, other.outage) : 0,
            .is_agreed = is_agreed && other.is_agreed};
  }

  /// Unless it is zero, some process may be using stand-ins, whose copies go by this name.
  std::uint64_t outage = 0;
  /// No process uses the place, so another may decide.
  bool is_agreed = false;
  /// For a server: its latest agreed outage. The copies that it held before that are old.
  std::uint64_t latest = 0;
};

}  // namespace keyway
