#pragma once

#include <cstddef>
#include <functional>

#include "common/scheduler.hpp"

namespace keyway {

/// Keeps a socket from counting as readable until enough has come, or `longest_input_gathering` has
/// passed.
class LowWater {
 public:
  /// The socket outlives it. `read` is for what has come when the time is up.
  LowWater(Scheduler& scheduler, int socket, std::function<void()> read);

  /// Starts the time anew. With 0, any byte is enough again.
  void set(std::size_t bytes);

 private:
  Scheduler& scheduler_;
  int socket_;
  std::size_t bytes_ = 0;
  Alarm time_up_;
};

}  // namespace keyway
