#pragma once

#include <array>
#include <cstdint>
#include <functional>
#include <unordered_map>
#include <vector>

#include "common/buffer/transit.hpp"
#include "proxy/upstream/connections.hpp"

namespace keyway {

/// Chooses the lane of each of a backend's calls, so that small values do not wait behind large
/// ones, and keeps each key's calls in order all the same.
///
/// Only reads of a key may be on different lanes at once. A write joins the lane of the key's
/// unanswered calls, and later calls follow it. If those are on several lanes, it waits here. While
/// every value is small there is one lane, and nothing is counted.
class Lanes {
 public:
  enum class Entry : std::uint8_t { admitted, waits, refused };

  /// `launch` gets each call that has had to wait. The other arguments outlive it.
  Lanes(Connections& connections, const BackendContext& context, std::function<void(Call&)> launch)
      : connections_(connections),
        scheduler_(context.scheduler),
        large_keys_(context.fleet.large_keys),
        launch_(std::move(launch)) {}

  /// An admitted call has its lane set, and must `leave`.
  Entry enter(Call& call) {
    const Lane lane = call.resent ? call.lane : best_for(call);
    if (lane == Lane::small && !counting_) {
      call.lane = lane;
      return Entry::admitted;
    }
    return enter_counted(call, lane);
  }
  void leave(Call& call) {
    if (std::exchange(call.lane_count, 0) == count_ && counting_) {
      leave_counted(call);
    }
  }

  /// Takes note of the size of the value that the call has sent or brought.
  void learn(const Call& call);
  /// Whether another call waits here for this one.
  bool is_awaited(const Call& call) const;

 private:
  /// One key's unanswered calls.
  struct Traffic {
    std::size_t busy_lanes() const;

    std::array<std::uint32_t, lane_kinds> calls{};
    std::uint32_t writes = 0;
    bool is_awaited = false;
  };

  static bool wants_value(const Request& request) {
    return request.want.value || (request.command == Command::get && !request.like_meta);
  }
  Lane best_for(const Call& call) const {
    const Request& request = call.request;
    if (request.operation() != Operation::read || !wants_value(request)) {
      return request.value.size() > large_value_bytes ? Lane::large : Lane::small;
    }
    return large_keys_.contains(request.key) ? Lane::large : call.directives.expected;
  }

  Entry enter_counted(Call& call, Lane lane);
  void leave_counted(const Call& call);
  void place(Call& call, Lane best, Traffic& traffic);
  void count(Call& call, Traffic& traffic);

  Connections& connections_;
  const Scheduler& scheduler_;
  LargeKeys& large_keys_;
  std::function<void(Call&)> launch_;

  bool counting_ = false;
  /// The number of the present count. A call that has another is not in it.
  std::uint32_t count_ = 0;
  /// The calls on other lanes than the small one, and when the last of them came.
  std::size_t off_lane_ = 0;
  Time last_off_lane_;
  /// By the key's hash.
  std::unordered_map<std::uint64_t, Traffic, std::hash<std::uint64_t>, std::equal_to<>,
                     transit::Allocator<std::pair<const std::uint64_t, Traffic>>>
      keys_;
  std::vector<Call*> waiting_;
};

}  // namespace keyway
