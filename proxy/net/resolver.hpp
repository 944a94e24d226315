#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "common/clock.hpp"

namespace keyway {

/// Looks names up on threads of its own, and keeps the last good answer to each. Any thread may use
/// it, and only `await_first_answers` ever waits.
class Resolver {
 public:
  struct Answer {
    /// Numeric, in the order to try them.
    std::vector<std::string> addresses;
    /// Why there are none.
    std::string error;
  };
  using Lookup = std::function<Answer(const std::string& name)>;

  /// Asks the system, and blocks meanwhile.
  static Answer system_lookup(const std::string& name);

  /// `on_change` is called, on a thread of the resolver's, when a name's set of addresses changes.
  /// No callback may use the resolver, and none is called after `stop`.
  Resolver(Lookup lookup, std::function<void()> on_change);
  ~Resolver() { stop(); }
  void stop();

  /// Sets the names in use, each with how often to look it up again.
  void track(const std::map<std::string, std::chrono::seconds>& periods, Time now);
  /// Starts the lookups that are due.
  void tick(Time now);
  /// A connection to it has failed, so the name is due again soon. `address` is tried last from now
  /// on: it may be one that swallows packets.
  void suspect(const std::string& name, const std::string& address);

  std::vector<std::string> addresses(const std::string& name) const;
  /// Calls back at once, or on a thread of the resolver's after the name's first lookup.
  void when_known(const std::string& name, std::function<void(const Answer&)> callback);
  void await_first_answers(const std::vector<std::string>& names, Duration patience) const;

 private:
  /// Shared with the threads, which cannot be interrupted and so may outlive the resolver.
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace keyway
