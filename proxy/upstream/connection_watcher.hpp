#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "common/clock.hpp"
#include "common/protocol/server/server_traits.hpp"

namespace keyway {

class Connection;

/// Hears how a Connection and its server are faring. It may send from inside any of these, but must
/// not destroy or `close` the connection.
class ConnectionWatcher {
 public:
  enum class Trouble : std::uint8_t { refused, stalled };

  /// One that ignores everything, for any thread.
  static ConnectionWatcher& nobody() {
    static ConnectionWatcher none;
    return none;
  }

  virtual ~ConnectionWatcher() = default;

  /// The transport is open. True holds its requests back until `release`.
  virtual bool on_opened() { return false; }
  /// The greeting is over.
  virtual void on_introduced(const ServerTraits& /*traits*/) {}
  /// Comes before the failures that it causes.
  virtual void on_trouble(Trouble /*trouble*/, std::string_view /*cause*/, Time /*sent*/) {}
  /// It owes replies, and has been silent for a moment. Gives the silence after which hasty calls
  /// are to time out, if they are to do so early.
  virtual std::optional<Duration> on_quiet() { return std::nullopt; }
  /// A connection that used to answer has been silent for half of the timeout.
  virtual void on_silent() {}
  /// It has stayed silent after `server_answered_elsewhere`, and is to be abandoned.
  virtual void on_dead(Connection& /*connection*/) {}
  /// The other side has closed or broken the transport.
  virtual void on_hung_up() {}
  /// keyway itself lacks what it takes to open a connection.
  virtual void on_starved(std::string_view /*cause*/) {}
  /// The server has failed a get of several keys as a whole, so reads go one by one for a while.
  virtual void on_unmerged(std::string_view /*cause*/) {}
};

}  // namespace keyway
