#pragma once

#include <span>
#include <string>
#include <vector>

#include "proxy/cli/command.hpp"

namespace keyway::cli {

struct Respelled {
  std::vector<std::string> arguments;
  /// Words that are neither a flag nor a value, which memcached skips.
  std::vector<std::string> strays;
  /// Empty on success.
  std::string error;
};

/// Rewrites what memcached's parser takes and CLI11 does not: its own name in front, long flags cut
/// short, `-m 64` as one argument, and stray words. The `options` that have a letter are
/// memcached's. What it does not know, it leaves for CLI11 to refuse.
Respelled respell(std::span<const std::string> arguments, std::span<const Option> options);

}  // namespace keyway::cli
