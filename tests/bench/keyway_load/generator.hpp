#pragma once

#include <chrono>
#include <cstdint>
#include <functional>

#include "tests/bench/keyway_load/options.hpp"

namespace keyway::load {

struct Result {
  std::uint64_t keys = 0;
  std::chrono::nanoseconds elapsed{};
  /// From when a write was due to the last of its replies.
  std::chrono::nanoseconds p50{};
  std::chrono::nanoseconds p99{};
};

/// Runs the load on this thread, and calls `mark` as the measured time begins and as it
/// ends. Throws on a wrong reply, a broken connection or a server that stalls.
Result generate(const Options& options, const std::function<void()>& mark);

}  // namespace keyway::load
