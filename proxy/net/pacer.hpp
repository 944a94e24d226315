#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "common/counters.hpp"

namespace keyway {

/// What one worker's clients want of it.
struct Demand {
  /// One client's part in `busy_clients`.
  class Share {
   public:
    explicit Share(Demand& demand) : demand_(demand) {}
    Share(const Share&) = delete;
    Share& operator=(const Share&) = delete;
    ~Share() { set_busy(false); }

    void set_busy(bool busy) {
      demand_.busy_clients -= std::exchange(busy_, busy) ? 1 : 0;
      demand_.busy_clients += busy ? 1 : 0;
    }

   private:
    Demand& demand_;
    bool busy_ = false;
  };

  /// Those that wait for a reply.
  std::size_t busy_clients = 0;
  /// How often bytes have come from any client.
  std::uint64_t arrivals = 0;
};

/// Decides when a worker sleeps for a moment before it writes to the servers, so that more requests
/// share each write and each wake-up of a server. That is once a turn at most, and only while many
/// clients are busy, the turn has heard from few, and such pauses have been bringing more.
class Pacer {
 public:
  /// The arguments outlive it.
  Pacer(const Demand& demand, Counters& counters) : demand_(demand), counters_(counters) {}

  /// Ask when nothing else is ready. If it says yes, sleep, read what has come, and call `resume`.
  bool should_pause();
  void resume();
  /// Call it when a turn has written all that it had.
  void end_turn();

  /// Ask when a server is partway through many replies. If it says yes, read them in one go.
  bool should_let_replies_gather();

 private:
  const Demand& demand_;
  Counters& counters_;
  /// `arrivals` as the turn began, and as its pause did.
  std::uint64_t before_turn_ = 0;
  std::uint64_t before_pause_ = 0;
  bool has_decided_ = false;
  /// How many chances to pause are yet to be passed over, and how many that was at first.
  unsigned to_skip_ = 0;
  unsigned backoff_ = 0;
};

}  // namespace keyway
