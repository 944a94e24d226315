#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/clock.hpp"
#include "routing/config/config.hpp"

namespace keyway {

/// Looks names up on threads of its own, and keeps the last good answer to each. Any thread may use
/// it, and nothing waits.
class Resolver {
 public:
  struct Answer {
    /// Numeric, in the order to try them.
    std::vector<std::string> addresses;
    /// Why there are none.
    std::string error;
    /// There are none because the name has none, and not because the question failed.
    bool has_no_record = false;
    /// It could not be asked for in the way that is sure to give them all.
    bool may_be_partial = false;
    /// The name that has the addresses, after the search domains and aliases.
    std::string canonical_name;

    /// Unless it is empty, or there already.
    void add(const std::string& address);
    bool has_failed() const { return addresses.empty() && !has_no_record; }
  };
  /// What a name stands for: a server as somebody wrote it, a server as an SRV record gave it,
  /// which is a whole name, or all the servers of a pool.
  enum class Role : std::uint8_t { server, target, pool };
  struct Use {
    /// How often to look it up again.
    std::chrono::seconds period{};
    Role role = Role::server;

    bool operator==(const Use&) const = default;
  };
  using Uses = std::map<std::string, Use>;
  using Lookup = std::function<Answer(const std::string& name, Role, const config::Dns&)>;

  /// Asks the system, and blocks meanwhile.
  static Answer system_lookup(const std::string& name, bool only_ipv4 = false);

  /// `on_change` is called, on a thread of the resolver's, when a name's set of addresses changes.
  /// No callback may use the resolver, and none is called after `stop`.
  Resolver(Lookup lookup, std::function<void()> on_change);
  ~Resolver() { stop(); }
  void stop();

  /// Sets the names in use. One that comes back into use has no answer until it has been looked up
  /// again.
  void track(const Uses& uses, const config::Dns& dns, Time now);
  /// Starts the lookups that are due.
  void tick(Time now);
  /// A connection to it has failed, so the name is due again soon. `address` is tried last from now
  /// on: it may be one that swallows packets.
  void suspect(const std::string& name, const std::string& address);

  /// Nothing before the name's first lookup has ended.
  std::optional<Answer> answer(const std::string& name) const;
  std::vector<std::string> addresses(const std::string& name) const {
    return answer(name).value_or(Answer{}).addresses;
  }
  /// The addresses of all names in use, and the way to start from an earlier program's.
  using Book = std::map<std::string, std::vector<std::string>>;
  Book book() const;
  void resume(const Book& book, Time now);

  /// Calls back at once, or on a thread of the resolver's after the name's first lookup.
  void when_known(const std::string& name, std::function<void(const Answer&)> callback);

 private:
  /// Shared with the threads, which cannot be interrupted and so may outlive the resolver.
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace keyway
