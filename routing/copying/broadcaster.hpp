#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "routing/copying/early_answers.hpp"
#include "routing/core/write_scope.hpp"

namespace keyway {

/// Carries a write to several routes, each of which runs it for itself. One that misses it forgets
/// the key.
///
/// The first gives the answer, and the others may trail. A trailing write holds a lock on its key
/// in its *region*, which is the routes that share a server. Later requests for the key there, from
/// any worker, queue behind it.
class Broadcaster {
 public:
  struct Target {
    /// The same in all workers.
    std::uint64_t region = 0;
    /// It takes several keys for one item.
    bool shortens_keys = false;
  };
  using Targets = std::vector<Route*, transit::Allocator<Route*>>;

  /// `targets` are all the routes that it may be given.
  Broadcaster(std::map<const Route*, Target> targets, std::optional<EarlyAnswers> early,
              const RouteContext& context)
      : targets_(std::move(targets)), early_(std::move(early)), context_(context) {}

  /// Adds the route under `child` that would really take the request, unless that is there already.
  /// A refusal for want of a route stays only while it is alone.
  void add_target(Targets& targets, Route& child, const Request& request) const;

  /// As Route::send, to a target or a route that selects one.
  void send(Call& call, Route& to);
  /// The same for a read from the first of `targets`, or a write to all.
  Async<Reply> send(const Targets& targets, WriteScope& scope);

 private:
  LockName lock_name(Route& to, const Request& request) const;
  bool is_trailing(const LockName& name) const {
    return context_.locks.is_held(name.kind, name.key);
  }
  Async<Reply> send_in_turn(Route& to, const Call& call, LockName name);
  Detached trail(Route& to, const Call& write, std::shared_ptr<EarlyAnswers::Write> whole);

  std::map<const Route*, Target> targets_;
  std::optional<EarlyAnswers> early_;
  RouteContext context_;
};

}  // namespace keyway
