#pragma once

#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <string_view>

#include "common/buffer/input_buffer.hpp"
#include "common/scheduler.hpp"
#include "proxy/net/transport.hpp"
#include "proxy/upstream/call_failures.hpp"
#include "proxy/upstream/call_owner.hpp"
#include "proxy/upstream/connection_watcher.hpp"
#include "proxy/upstream/liveness.hpp"
#include "proxy/upstream/pipeline.hpp"
#include "proxy/upstream/reply_reader.hpp"
#include "proxy/upstream/request_writer.hpp"
#include "proxy/upstream/server_dialect.hpp"
#include "proxy/upstream/server_settings.hpp"

namespace keyway {

/// For Subcall::ask: a way to a connection that leads through neither a route nor the Gate.
struct Sender {
  std::function<void(Call&)> send;
};

/// One pipelined connection to a server, shared by all of a worker's clients. It opens a transport
/// on demand, and another after that one is lost, and decides when each of its parts acts.
///
/// Requests wait, not yet encoded, until the connection is open and its Greeting lets them go. A
/// request that times out keeps its place until its reply has been read. All the plain reads of one
/// turn leave as one multi-key get.
class Connection final : public TransportUser {
 public:
  /// The arguments outlive it.
  Connection(const ServerSettings& settings, Dialer& dialer, Scheduler& scheduler, CallOwner& owner,
             ConnectionWatcher& watcher = ConnectionWatcher::nobody());

  /// Never finishes the call before it returns. The timeout runs from `sent`. It starts again with
  /// each step that the server completes in setting up the connection, and up to the total timeout,
  /// whenever bytes move.
  void send(Call& call, Time sent);

  /// The same for a call that `surveys`. It passes those that are held back, and is not repeated.
  void send_ahead(Call& call);
  /// Lets those go. Their timeouts start again.
  void release();

  /// Hands back the requests that are safe to repeat, and fails the others as if they had timed
  /// out. Their replies are still read.
  void abandon();
  /// If a store of the key has been given up and may yet run, sends a delete behind it, so that the
  /// two arrive together. True if it did: the delete is then one more write in doubt.
  bool retract(const Key& key);
  /// Fails the requests that are waiting, and closes.
  void close(Fault fault, std::string_view cause) { lose(fault, cause, Repeat::none); }
  /// So if this connection is silent, the fault is its own.
  void server_answered_elsewhere() { liveness_.server_answered_elsewhere(deadline_); }

  /// Every call that waits for its reply.
  void for_each_call(const std::function<void(Call&)>& visit);

  bool idle() const { return pipeline_.empty() && writer_.batch().empty() && waiting_.empty(); }
  /// Some request or greeting has timed out and is still unanswered.
  bool stalled() const { return pipeline_.has_abandoned() || greeting_is_late_; }
  /// It is stalled, and too much is waiting to add more.
  bool congested() const;
  bool is_connected() const { return connected_; }
  Time last_movement() const { return liveness_.last_movement(); }
  bool outdated() const { return transport_ && transport_->outdated(); }
  /// What it speaks, once that is known for the present transport.
  std::optional<Protocol> protocol() const { return dialect_.protocol(); }

 private:
  using Repeat = CallFailures::Repeat;
  using Trouble = ConnectionWatcher::Trouble;

  void on_connect_step() override { restart_timeouts(); }
  void on_connected() override;
  void on_bytes(std::string_view bytes) override;
  void on_end_of_input() override { on_broken("connection closed by the server"); }
  void on_broken(std::string_view cause) override;
  void on_starved(std::string_view cause) override;
  void on_written() override;
  std::span<char> value_space() override { return dialect_.codec().value_space(); }
  std::size_t last_value_size() const override { return reader_.last_value_size(); }
  OutputQueue& output() override { return writer_.output(); }

  void open();
  bool can_send(const Call& call) const {
    return connected_ && !dialect_.greeting().under_way() && (!held_ || call.directives.surveys);
  }
  void restart_timeouts();
  void admit_waiting();
  void flush();
  Decoded decode_next(std::string_view& input);
  Decoded hear_greeting(std::string_view& input);
  void on_mismatch();
  void check_deadlines();
  void check_quiet();
  void check_silence();
  void time_out_late();
  void fail(Trouble trouble, Fault fault, std::string_view cause);
  void lose(Fault fault, std::string_view cause, Repeat repeat);

  const ServerSettings& settings_;
  Dialer& dialer_;
  Scheduler& scheduler_;
  ConnectionWatcher& watcher_;

  // Each uses only those before it.
  WaitingCalls waiting_;
  Pipeline pipeline_;
  ServerDialect dialect_;
  Liveness liveness_;
  RequestWriter writer_;
  ReplyReader reader_;
  CallFailures failures_;

  InputBuffer input_;
  TransportPtr transport_;
  /// After so long a request's wait is first looked into.
  Duration first_look_;
  Time dialled_;
  bool connected_ = false;
  bool held_ = false;
  bool greeting_is_late_ = false;

  Deferred flush_;
  Alarm deadline_;
};

}  // namespace keyway
