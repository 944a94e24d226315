#pragma once

#include <chrono>
#include <cstdint>
#include <unordered_map>
#include <vector>

#include "routing/core/async.hpp"
#include "routing/core/route.hpp"
#include "routing/hot/hot_copies.hpp"

namespace keyway {

/// Answers one worker's reads of hot keys, each from a check with the server that began after the
/// read came. A key has one check under way, and the reads that come meanwhile share the next.
/// If there is a copy, the check leaves the value out, and asks whether the item is still that one.
class CheckedReads {
 public:
  /// After this long a value is fetched again, changed or not.
  static constexpr std::chrono::seconds copy_life{10};

  /// `route` owns this and the other arguments.
  CheckedReads(Route& route, Route& to, HotCopies& copies)
      : route_(route), to_(to), copies_(copies) {}

  /// As Route::send, for a read that changes nothing.
  void send(Call& read);

 private:
  template <typename T>
  using List = std::vector<T, transit::Allocator<T>>;
  using Reads = List<Call*>;
  /// The same for reads that can share a check, and very seldom for others.
  using Group = std::uint64_t;

  void start_new();
  Detached serve(Group group);
  Async<Reply> check(const Reads& reads);

  Route& route_;
  Route& to_;
  HotCopies& copies_;
  const RouteContext& context_ = route_.context();
  /// The reads for each group's next check. A group is here for as long as it is being served.
  std::unordered_map<Group, Reads, std::hash<Group>, std::equal_to<>,
                     transit::Allocator<std::pair<const Group, Reads>>>
      waiting_;
  /// Their first checks wait for the end of the turn, which may bring more reads.
  List<Group> new_;
  Deferred start_{context_.scheduler, [this] { start_new(); }};
};

}  // namespace keyway
