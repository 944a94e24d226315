#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "routing/copying/replica_set.hpp"

namespace keyway {

enum class ReadPolicy : std::uint8_t { prefer, spread, fastest };

/// Chooses the replica that each of one worker's reads goes to first.
class ReadOrder {
 public:
  ReadOrder(const ReplicaSet& replicas, ReadPolicy policy, std::size_t prefer)
      : replicas_(replicas), policy_(policy), first_(prefer), paces_(replicas.size()) {}

  std::size_t first_for(const Call& read) {
    if (policy_ == ReadPolicy::spread && read.directives.stamped) {
      // Only the replica that gave a hot copy can say that it is unchanged.
      return read.request.key.hash() % replicas_.size();
    }
    if (policy_ == ReadPolicy::spread) {
      first_ = (first_ + 1) % replicas_.size();
    } else if (policy_ == ReadPolicy::fastest && context_.scheduler.now() >= next_samples_) {
      sample_others(read);
    }
    return first_;
  }

  /// A read that went to the replica at `sent` has ended now.
  void note(std::size_t replica, Time sent, const Reply& reply) {
    if (policy_ == ReadPolicy::fastest) {
      learn(replica, sent, reply, live_weight);
    }
  }

 private:
  /// Such a read moves the estimate by this share of the difference. A sample replaces it.
  static constexpr int live_weight = 8;

  struct Pace {
    std::optional<Duration> latency;
    bool sampling = false;
  };

  void sample_others(const Call& read);
  Detached sample(std::size_t replica, const Call& read);
  void learn(std::size_t replica, Time sent, const Reply& reply, int weight);

  const ReplicaSet& replicas_;
  ReadPolicy policy_;
  std::size_t first_;
  const RouteContext& context_ = replicas_.context;
  std::vector<Pace> paces_;
  Time next_samples_;
};

}  // namespace keyway
