#pragma once

#include <deque>

#include "routing/copying/replica_set.hpp"

namespace keyway {

/// Finds the replicas that overlapping writes have left different, and brings them in line.
///
/// Each write looks at every replica once it has been answered. If some still have its version and
/// some do not, the replicas may have taken the writes in different orders. Of the writes that came
/// last on some replica, at least one sees that.
class Settler {
 public:
  /// A write's look comes no sooner than this, and so finds all that a quicker write has done. A
  /// quicker write therefore has less to look for: only whether it has lost on the authority and
  /// won on a follower. A delete that has done so leaves nothing wrong.
  static constexpr std::chrono::milliseconds delay{10};

  /// Whether a plain write has to be watched.
  static bool is_needed_for(const Request& write, bool was_quick) {
    return !write.invalidate && (!was_quick || write.operation() != Operation::remove);
  }

  explicit Settler(const ReplicaSet& replicas)
      : replicas_(replicas), context_(replicas.context), wakeup_(context_.background) {}

  /// Returns at once. `versions` are those of the last replicas.
  void watch(const Call& write, Versions versions, bool was_quick = false);
  /// The same, for those of the authority, and then of the replicas from `first` on.
  void watch(const Call& write, std::size_t authority, std::size_t first, const Versions& some);

  /// Sends the looks that are due later, so that they come before whatever is sent next.
  void hurry() { check_until(Time::max()); }

 private:
  struct Watched {
    Time due;
    Directives directives;
    Versions versions;
    bool was_quick;
    Key key;
  };

  Detached run();
  void check_until(Time limit);
  Detached check(Watched& write);
  Detached check_all(const Call& look, Versions versions);
  Async<bool> settle(Subcalls& calls, Versions& versions);
  Async<bool> look_at_all(Subcalls& calls, Versions& versions) const;

  const ReplicaSet& replicas_;
  const RouteContext& context_;
  /// Oldest first.
  std::deque<Watched, transit::Allocator<Watched>> watched_;
  bool running_ = false;
  Wakeup wakeup_;
};

}  // namespace keyway
