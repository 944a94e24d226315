#pragma once

#include <cstddef>
#include <cstdint>
#include <unordered_set>
#include <vector>

#include "proxy/upstream/backend_context.hpp"
#include "proxy/upstream/connection.hpp"
#include "routing/core/async.hpp"

namespace keyway {

/// Keeps one worker's requests away from the keys that a server's journal blocks, and replays the
/// deletes that unblock them. A request for such a key waits here, within its timeout, and its
/// delete goes ahead of the others. All other keys are served meanwhile, unless the server is in
/// doubt as a whole, or its Clearance has run out.
class Gate {
 public:
  class Owner {
   public:
    virtual ~Owner() = default;

    /// Sends the call to the server, past the gate.
    virtual void dispatch(Call& call, Time since) = 0;
    /// A key that this backend cannot carry is left to any other pool that has the server.
    virtual bool can_carry(const Key& key) const = 0;
    /// Whether the server may be sent the call, once nothing blocks it.
    virtual bool takes(const Call& call) const = 0;
    /// Fails a call that was never sent.
    virtual void turn_away(Call& call, Fault fault, Time since) = 0;
  };

  /// The arguments outlive it.
  Gate(const ServerSettings& settings, ServerState& server, const BackendContext& context,
       Owner& owner);

  /// While this holds, no request needs to pass through.
  bool is_open() const {
    return parked_.empty() && reserved_.empty() && server_.journal->blocked() == 0 &&
           !server_.journal->in_doubt() && is_cleared() && server_.barred.empty();
  }
  /// Otherwise it is not even known whether others stand in for the server.
  bool is_cleared() const { return context_.scheduler.now() < server_.clearance.until(); }
  bool has_waiting() const { return !parked_.empty(); }
  bool idle() const { return parked_.empty() && deleting_ == 0; }

  /// The call's timeout runs from `since`.
  void pass(Call& call, Time since);

  /// Between these two, requests for the key wait as if the journal blocked it.
  void reserve(const Key& key) { reserved_.push_back(key.hash()); }
  void release(const Key& key);

  /// The server's journal or health may have changed.
  void wake() { alarm_.ring_by(context_.scheduler.now()); }

  /// Fails the requests that are waiting, and replays no more.
  void stop();

 private:
  struct Parked {
    Call* call;
    Time since;
    bool lacks_clearance = false;
  };

  Duration patience_for(const Call& call) const;
  void admit(Parked waiting);
  void step();
  Detached send_delete(Key key);

  const ServerSettings& settings_;
  ServerState& server_;
  const BackendContext& context_;
  Owner& owner_;
  OwedDeletes& deletes_;

  std::vector<Parked> parked_;
  /// The hashes of their keys. Later requests for those keys queue behind them.
  std::unordered_set<std::uint64_t> parked_keys_;
  std::vector<std::uint64_t> reserved_;
  /// How many deletes are on their way.
  std::size_t deleting_ = 0;
  /// After a delete has failed, so that a server that refuses them is not asked in a loop.
  Time delete_from_;
  bool stopped_ = false;
  Deferred step_;
  Alarm alarm_;
};

}  // namespace keyway
