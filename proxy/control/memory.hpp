#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "proxy/control/finder.hpp"
#include "routing/resizes.hpp"

namespace keyway {

struct Runtime;

/// What a controller has learnt and counted, for the one that follows it in an upgrade.
struct ControlMemory {
  Time started;
  /// By their names in `stats`.
  std::map<std::string, std::uint64_t> counts;
  /// In the format of its file.
  std::string journal;
  /// The servers that are down, by address, with the cause.
  std::map<std::string, std::string> down;
  Resolver::Book names;
  Discovery::Rolls rolls;
  Finder::Versions versions;
  /// Of the pools in them, only the placement and `discover` count.
  Resizes::Histories histories;
};

/// These two see to the parts that are in the Runtime. `restore` comes before the first plan.
void remember(Runtime& runtime, ControlMemory& memory);
void restore(const ControlMemory& memory, Runtime& runtime);

}  // namespace keyway
