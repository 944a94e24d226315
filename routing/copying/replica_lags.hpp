#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "routing/core/async.hpp"
#include "routing/core/lags.hpp"
#include "routing/core/route.hpp"

namespace keyway {

/// The process's Lags, as they concern the replicas of one route.
class ReplicaLags {
 public:
  /// A replica has the same one of `names` in every route that has it.
  ReplicaLags(std::vector<std::uint64_t> names, const RouteContext& context)
      : names_(std::move(names)), context_(context) {}

  Lags::Place place(std::size_t replica, const Key& key) const {
    return Lags::Place{names_[replica] + key.hash()};
  }
  bool is_behind(std::size_t replica, const Key& key) const {
    return !context_.lags.none() && context_.lags.is_behind(place(replica, key));
  }
  bool any_behind(const Key& key) const;

  /// Waits until the replica is no longer behind. False if that takes too long.
  Async<bool> caught_up(std::size_t replica, const Key& key) const;
  /// What to answer then.
  static Reply still_behind();

  /// See Lags::spoil.
  void spoil(const Key& key) const;

 private:
  std::vector<std::uint64_t> names_;
  RouteContext context_;
};

}  // namespace keyway
