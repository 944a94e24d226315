#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "routing/copying/repair.hpp"
#include "routing/core/key_lock.hpp"

namespace keyway {

/// For the authority and each follower, the CAS that a write left there: zero if it left no item or
/// none is known, and nothing if the replica missed the write.
using Versions =
    std::vector<std::optional<std::uint64_t>, transit::Allocator<std::optional<std::uint64_t>>>;

/// The ways to bring followers in line with the authority. The caller holds the key's lock, or the
/// followers' places in Lags, and keeps every argument alive until the result is there. `versions`
/// has one element for each replica, and these fill it in.
class Followers {
 public:
  enum class Outcome : std::uint8_t {
    /// Each follower is in line, or has no version.
    done,
    /// The authority no longer answers, or has lost the item.
    item_lost,
    /// Some server cannot tell a CAS or a TTL.
    unable,
  };

  Followers(const RouteContext& context, const Repairer& repairer)
      : context_(context), repairer_(repairer), shared_(repairer.is_shared()) {}

  /// Passes on a write that the authority has decided: by `align` if it can, and otherwise by
  /// repeating it, provided that it `is_alone`. The outcome is that of `align`. `counting` is the
  /// caller's lock, if it does this for others too: see KeyLock::turn.
  Async<Outcome> follow(Replicas replicas, const Call& write, const Reply& decided,
                        Versions& versions, bool is_alone, KeyLock* counting = nullptr) const;
  /// Whether the versions that `follow` has left are for the Settler to check.
  bool needs_check(const Request& write, const Reply& decided, Outcome outcome) const;

  /// Gives each follower the authority's item as it is now, or removes the follower's. This is
  /// right however many processes do it at once: a follower is read before the authority, and
  /// written only if it has not changed since, so it never goes back to an earlier item.
  Async<Outcome> align(Replicas replicas, const Call& about, Versions& versions,
                       KeyLock* counting = nullptr) const;
  /// Whether that is allowed, and has never been `unable`.
  bool can_align() const { return shared_ && !was_unable_; }

  /// The same for one follower, by whatever means its pools have. False if the authority had
  /// nothing that could be copied.
  Async<bool> copy(Replicas pair, const Call& about, Versions& versions, Repairer::Ttl ttl) const;

 private:
  struct Pending;
  using Pendings = std::vector<Pending, transit::Allocator<Pending>>;

  /// Repeats the write on each follower. That takes one round trip and any protocol, but is right
  /// only while no other write of the key is under way.
  Async<void> repeat(Replicas replicas, const Call& write, const Reply& decided,
                     Versions& versions) const;
  Async<void> read_for_all(Subcall& read, Route& authority, KeyLock& counting) const;
  static Async<bool> look_at(Pendings& pending, const Call& about);
  Async<std::size_t> write_to(Pendings& pending, const Reply& item, const Call& about) const;
  /// What is to be sent to a follower that has just been looked at, if anything.
  std::optional<Request> step_towards(const Reply& item, const Pending& follower,
                                      const Request& write) const;

  RouteContext context_;
  const Repairer& repairer_;
  bool shared_;
  mutable bool was_unable_ = false;
};

}  // namespace keyway
