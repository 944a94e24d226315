#pragma once

#include <atomic>

#include "common/clock.hpp"

namespace keyway {

/// What routes must know of the process's servers as a whole. Any thread may use it.
struct Outages {
  /// When a server last went down.
  std::atomic<Time> latest_loss{};
  /// Some server is so far away that a delete may be under way for long.
  std::atomic<bool> has_far_server{false};
};

}  // namespace keyway
