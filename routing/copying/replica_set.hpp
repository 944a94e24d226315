#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "routing/copying/followers.hpp"
#include "routing/copying/last_resort.hpp"
#include "routing/core/lags.hpp"

namespace keyway {

/// The replicas of one worker's route, and what its readers and writers have in common.
struct ReplicaSet {
  Route& operator[](std::size_t replica) const { return *all[replica]; }
  std::size_t size() const { return all.size(); }

  // The process's Lags, as they concern these replicas.
  Lags::Place place(std::size_t replica, const Key& key) const {
    return Lags::Place{names[replica] + key.hash()};
  }
  bool is_behind(std::size_t replica, const Key& key) const {
    return !context.lags.none() && context.lags.is_behind(place(replica, key));
  }
  bool any_behind(const Key& key) const;
  /// Waits until the replica is no longer behind. False if that takes too long.
  Async<bool> caught_up(std::size_t replica, const Key& key) const;
  /// What to answer then.
  static Reply still_behind();
  void spoil(const Key& key) const;
  /// Whether the LastResort may answer for this failure of all replicas.
  Async<bool> forgoes(const Call& call, const Reply& failure) const;

  /// It owns this and the replicas.
  Route& route;
  Replicas all;
  /// A replica has the same one in every route that has it.
  std::vector<std::uint64_t> names;
  Repairer repairer;
  const RouteContext& context = route.context();
  Followers followers{context, repairer};
  mutable LastResort last_resort{route};
};

}  // namespace keyway
