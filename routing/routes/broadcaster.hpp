#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <span>
#include <vector>

#include "routing/core/async.hpp"
#include "routing/routes/parts.hpp"

namespace keyway {

/// Carries a write to several routes, each of which runs it for itself. One that misses it forgets
/// the key.
///
/// The first gives the answer. The others may *trail*: be still on their way by then. Routes that
/// share a server form a *district*, and a trailing write holds a lock on its key in its district.
/// Later requests for the key there, from any worker, queue behind it.
class Broadcaster {
 public:
  /// How many writes trail, by a hash of their keys. All workers share it.
  using Trailing = std::array<std::atomic<std::uint32_t>, 4096>;
  using Targets = std::vector<Route*, transit::Allocator<Route*>>;

  /// `owner` owns this, and has the `routes` as its children. With no `trailing`, a write is
  /// answered when all have run it.
  Broadcaster(Route& owner, const std::vector<config::RoutePtr>& routes, const RouteParts& parts,
              std::shared_ptr<Trailing> trailing);

  /// Adds the route under `child` that would really take the request, unless that is there already.
  /// A refusal for want of a route stays only while it is alone.
  void add_target(Targets& targets, Route& child, const Request& request) const;

  /// As Route::send, to one of the routes or to a target.
  void send(Route& to, Call& call);
  /// `send` to one route, for a Subcall.
  struct Way {
    void send(Call& call) const { broadcaster.send(to, call); }

    Broadcaster& broadcaster;
    Route& to;
  };
  /// The same for a write to all `targets`.
  Async<Reply> broadcast(Targets targets, const Call& write);

 private:
  std::atomic<std::uint32_t>& trailing_on(const Key& key) const {
    return (*trailing_)[key.hash() % trailing_->size()];
  }
  bool is_trailing(const Key& key) const { return trailing_on(key).load() != 0; }
  /// A route above that holds the key's lock keeps order by that, until it has its answer.
  bool uses_locks(const Call& call) const { return trailing_ && !call.directives.holds_lock; }
  Directives district_lock(Route& to, const Request& request) const;

  Async<Reply> send_in_turn(Route& to, const Call& call);
  Detached repeat(Route& to, const Call& write, Call* report);

  Route& owner_;
  RouteContext context_;
  std::shared_ptr<Trailing> trailing_;
  /// For each route that can be a target.
  std::map<const Route*, std::uint64_t> districts_;
  std::size_t most_bytes_;
  std::size_t bytes_ = 0;
};

/// Whether the route that has answered this write may still hold what it had before.
bool has_missed(const Call& write);

}  // namespace keyway
