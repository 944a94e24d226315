#include "proxy/upstream/lanes.hpp"

#include <algorithm>

namespace keyway {
namespace {

constexpr std::size_t most_waiting = 4096;
/// Counting ends when only the small lane has been used for this long.
constexpr std::chrono::seconds counting_period{1};

}  // namespace

std::size_t Lanes::Traffic::busy_lanes() const {
  return lane_kinds - std::ranges::count(calls, 0);
}

Lanes::Entry Lanes::enter_counted(Call& call, Lane lane) {
  if (lane == Lane::small && off_lane_ == 0 &&
      scheduler_.now() >= last_off_lane_ + counting_period) {
    counting_ = false;
    keys_.clear();
    call.lane = lane;
    return Entry::admitted;
  }
  if (!std::exchange(counting_, true)) {
    count_ = std::max(count_ + 1, 1U);
    connections_.for_each_call([this](Call& each) { count(each, keys_[each.request.key.hash()]); });
  }
  Traffic& traffic = keys_[call.request.key.hash()];
  if (!traffic.is_awaited && (!call.request.is_write() || traffic.busy_lanes() <= 1)) {
    place(call, lane, traffic);
    return Entry::admitted;
  }
  if (waiting_.size() >= most_waiting) {
    return Entry::refused;
  }
  traffic.is_awaited = true;
  waiting_.push_back(&call);
  return Entry::waits;
}

void Lanes::place(Call& call, Lane best, Traffic& traffic) {
  auto* const busy = std::ranges::find_if(traffic.calls, std::identity{});
  const bool follows =
      busy != traffic.calls.end() && (traffic.writes != 0 || call.request.is_write());
  call.lane = follows ? static_cast<Lane>(busy - traffic.calls.begin()) : best;
  count(call, traffic);
}

void Lanes::count(Call& call, Traffic& traffic) {
  call.lane_count = count_;
  ++traffic.calls[static_cast<std::size_t>(call.lane)];
  traffic.writes += call.request.is_write() ? 1 : 0;
  if (call.lane != Lane::small) {
    ++off_lane_;
    last_off_lane_ = scheduler_.now();
  }
}

void Lanes::leave_counted(const Call& call) {
  const std::uint64_t hash = call.request.key.hash();
  const auto found = keys_.find(hash);
  Traffic& traffic = found->second;
  --traffic.calls[static_cast<std::size_t>(call.lane)];
  traffic.writes -= call.request.is_write() ? 1 : 0;
  off_lane_ -= call.lane != Lane::small ? 1 : 0;
  if (traffic.is_awaited && traffic.busy_lanes() == 1) {
    const auto its = std::ranges::stable_partition(
        waiting_, [hash](const Call* each) { return each->request.key.hash() != hash; });
    const std::vector<Call*> released(its.begin(), its.end());
    waiting_.erase(its.begin(), its.end());
    traffic.is_awaited = false;
    for (Call* each : released) {
      place(*each, Lane::small, traffic);
    }
    std::ranges::for_each(released, [this](Call* each) { launch_(*each); });
  } else if (traffic.busy_lanes() == 0) {
    keys_.erase(found);
  }
}

bool Lanes::is_awaited(const Call& call) const {
  return counting_ && call.lane_count == count_ && keys_.at(call.request.key.hash()).is_awaited;
}

void Lanes::learn(const Call& call) {
  if (std::max(call.request.value.size(), call.reply.value.size()) > large_value_bytes) {
    large_keys_.add(call.request.key);
  } else if (call.lane == Lane::large && wants_value(call.request) && !call.reply.failed()) {
    large_keys_.remove(call.request.key);
  }
}

}  // namespace keyway
