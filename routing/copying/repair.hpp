#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <span>

#include "routing/config/setting.hpp"
#include "routing/copying/copy_life.hpp"
#include "routing/copying/item.hpp"

namespace keyway {

inline config::Setting declare_fill_ttl(std::optional<std::chrono::seconds>& fill_ttl) {
  const auto declare = [](std::chrono::seconds& given) {
    return setting::whole("fill_ttl_s", given, {1, setting::longest_ttl_s},
                          "Copy items whose pool cannot tell their TTL, and give them this one.");
  };
  return setting::optional(fill_ttl, declare).without_default();
}

/// The places of one key, in order. Of replicas, the first is the authority.
using Replicas = std::span<const Route::Ptr>;

/// Copies an item, with its flags and remaining time to live, from one route to another. Its user
/// holds the key's lock against plain writes, and keeps every argument alive until the result is
/// there.
class Repairer {
 public:
  enum class Outcome : std::uint8_t {
    nothing_to_copy,
    copied,
    /// The source has an item, but a write of another process may be on its way there.
    contested,
    /// The source has an item that a delete has removed from the target.
    deleted,
    /// Neither has one, but such a delete has passed the source and may be on its way to the
    /// target.
    being_deleted,
    left_at_source,
    /// The source has an item, which no process copies: a copy could outlive it.
    ttl_unknown,
    source_failed,
    target_failed
  };

  enum class Target : std::uint8_t {
    follows,
    decides,
    /// It decides, and a write has waited for as long as a race can last.
    has_waited,
  };

  /// Whether `fill_ttl` will do for an item whose own is not known.
  enum class Ttl : std::uint8_t { any, exact };

  struct Decision {
    Reply reply;
    /// If it is set, this source has an item that cannot be copied, and the write is its to decide.
    Route* holder = nullptr;
  };

  struct Rules {
    /// Only with this are items copied from a pool that cannot tell how long they have left.
    std::optional<std::chrono::seconds> fill_ttl;
    /// Each copy that `fill` makes expires within this. See CopyLife.
    std::chrono::seconds max_ttl{0};
    /// Marks keep copies from undoing the deletes of other processes.
    bool is_shared = false;
    /// `decide` turns to the sources only if the target may have lost the item.
    bool trusts_miss = false;
    /// A write may be answered before it has reached them all.
    bool trails = false;
    /// Needless if each delete has reached the sources, or been noted, before its lock is free.
    bool heeds_own_marks = true;
  };

  Repairer(const RouteContext& context, const Rules& rules) : context_(context), rules_(rules) {}

  /// For a copy whose original is about to be read.
  CopyLife begin_copy() const { return {rules_.max_ttl, context_.scheduler.now()}; }
  /// A store of `item` that does not outlive it, if there can be one.
  std::optional<Request> copy_of(const Key& key, const Reply& item, StoreMode mode) const;

  /// What a source is sent once the target has taken `write`, so that it cannot undo that.
  Request at_source(const Request& write) const;

  /// Gives the write the mark that it needs for that.
  void mark_if_removal(Call& write) const;
  /// For a write that an earlier replica has missed. Until the journal is replayed, other processes
  /// can find an old item there, and the mark keeps them from spreading it.
  void mark_as_missed(Call& write) const;
  bool is_shared() const { return rules_.is_shared; }

  /// Adds the item of `source` to `target`, unless that has one. The placeholder of `mg N` is
  /// copied with its token taken; a stale item is not copied, nor one in its last second.
  Async<Outcome> fill(Route& target, Route& source, const Call& about, Target role) const;

  /// Makes `target` hold what `source` holds. False if that could not be done.
  Async<bool> overwrite(Route& target, Route& source, const Call& about, Ttl ttl) const;

  /// Runs a write whose outcome depends on the stored item. If `target` lacks the item and one of
  /// `sources` has it, the write is decided on a copy of that.
  ///
  /// It is not decided on the item's absence while a source is `unsure`, or with
  /// `unsure_elsewhere`. It then fails as `undecided`. Any other failure is `unsure` if `target`
  /// could not say what it has. With a `holder`, it has not run.
  Async<Decision> decide(Route& target, Replicas sources, Subcall& write,
                         bool unsure_elsewhere = false) const;
  /// The same, but with a `holder` it has run there, and the item is to stay there.
  Async<Decision> decide_anywhere(Route& target, Replicas sources, Subcall& write) const;

 private:
  Async<Outcome> fill_from_any(Route& target, Replicas sources, const Call& about, Target role,
                               Route*& last_asked) const;
  Async<Outcome> try_fill(Route& target, Route& source, const Call& about, Target role,
                          MarkId& crowded_by) const;
  bool is_delete_on_its_way(const Mark& at_source, const Mark& at_target, MarkId& crowded_by) const;
  std::optional<Outcome> obstacle_in(const Mark& at_source, const Mark& at_target, Target role,
                                     MarkId& crowded_by) const;
  bool is_newer_than_mark(const Mark& at_source, const Mark& at_target, Target role) const;
  Async<Outcome> confirm(Route& target, Route& source, const Reply& item, const Subcall& add,
                         Target role) const;
  Replicas worth_asking(Replicas sources, const Reply& miss) const;
  Reply undecided(std::string_view cause) const;

  RouteContext context_;
  Rules rules_;
};

}  // namespace keyway
