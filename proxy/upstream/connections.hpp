#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <vector>

#include "proxy/upstream/backend_context.hpp"
#include "proxy/upstream/connection.hpp"

namespace keyway {

/// One backend's connections: as many for each lane as its pool asks for. Each is made when it is
/// first needed, and replaced when it can no longer be trusted.
class Connections {
 public:
  /// The arguments outlive it.
  Connections(const ServerSettings& settings, const ServerState& server,
              const BackendContext& context, CallOwner& owner, ConnectionWatcher& watcher);

  /// Within a lane a key always takes the same one, which keeps its requests in order.
  Connection& of(Lane lane, const Key& key);

  /// Those that are connected, and not stalled.
  std::vector<Connection*> open() const;
  /// When bytes last moved on any.
  Time last_movement() const;
  /// Every call that waits for its reply.
  void for_each_call(const std::function<void(Call&)>& visit);

  /// Leaves those that lead to an address which the server's name no longer has.
  void leave_outdated();
  /// False if it has been left already.
  bool leave(const Connection& connection);
  /// See Connection.
  void server_answered_elsewhere();
  /// See Connection. True if any of them did.
  bool retract(const Key& key);

  bool idle() const;
  void close(Fault fault, std::string_view cause);

 private:
  struct Active {
    std::unique_ptr<Connection> connection;
    Time used;
    /// Health::outages when it was last known to work.
    std::uint32_t outages = 0;
    bool outdated = false;
  };

  void replace(Active& active);
  void tidy();

  const ServerSettings& settings_;
  const ServerState& server_;
  const BackendContext& context_;
  CallOwner& owner_;
  ConnectionWatcher& watcher_;
  /// Lane after lane.
  std::vector<Active> active_;
  /// Replaced ones that still owe replies.
  std::vector<std::unique_ptr<Connection>> draining_;
  Alarm tidy_;
};

}  // namespace keyway
