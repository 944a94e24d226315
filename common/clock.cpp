#include "common/clock.hpp"

namespace keyway {

Time read_clock() {
  using std::chrono::steady_clock;
  static const Time origin =
      std::chrono::system_clock::now() - steady_clock::now().time_since_epoch();
  return origin + steady_clock::now().time_since_epoch();
}

}  // namespace keyway
