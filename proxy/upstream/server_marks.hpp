#pragma once

#include "proxy/upstream/connection.hpp"
#include "proxy/upstream/fleet.hpp"
#include "routing/core/async.hpp"

namespace keyway {

/// Reads and prolongs the marks on one server, for one worker. See Marks.
class ServerMarks {
 public:
  class Owner {
   public:
    virtual ~Owner() = default;

    /// Sends the call to the server, past the gate, as it is.
    virtual void transmit(Call& call, Time since) = 0;
    /// The call has its reply, and in that its mark.
    virtual void on_looked(Call& call) = 0;
  };

  /// The arguments outlive it.
  ServerMarks(const ServerState& server, const Scheduler& scheduler, Owner& owner)
      : server_(server), scheduler_(scheduler), owner_(owner) {}

  /// The mark is read on the connection of its key, so that the server runs the two in order.
  Detached send_with_look(Call& call, Connection& connection, Time since);
  /// Gives the key's mark an item of its own.
  Detached make_last(Key key);

 private:
  Sender sender() {
    return {[this](Call& call) { owner_.transmit(call, scheduler_.now()); }};
  }

  const ServerState& server_;
  const Scheduler& scheduler_;
  Owner& owner_;
};

}  // namespace keyway
