#include "proxy/net/low_water.hpp"

#include <sys/socket.h>

#include <algorithm>
#include <utility>

#include "proxy/net/transport.hpp"

namespace keyway {

LowWater::LowWater(Scheduler& scheduler, int socket, std::function<void()> read)
    : scheduler_(scheduler), socket_(socket), time_up_(scheduler, [this, read = std::move(read)] {
        set(0);
        read();
      }) {}

void LowWater::set(std::size_t bytes) {
  if (std::exchange(bytes_, bytes) != bytes) {
    const int mark = std::max(static_cast<int>(bytes), 1);
    setsockopt(socket_, SOL_SOCKET, SO_RCVLOWAT, &mark, sizeof mark);
  }
  time_up_.cancel();
  if (bytes != 0) {
    time_up_.ring_by(scheduler_.now() + longest_input_gathering);
  }
}

}  // namespace keyway
