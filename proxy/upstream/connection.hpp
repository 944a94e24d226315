#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "common/buffer/input_buffer.hpp"
#include "common/protocol/server/greeting.hpp"
#include "common/protocol/server/server_codec.hpp"
#include "common/scheduler.hpp"
#include "proxy/net/transport.hpp"
#include "routing/core/call.hpp"

namespace keyway {

/// Everything needed to talk to one server. Backends with equal ones are interchangeable.
struct ServerSettings {
  config::Address address;
  config::Upstream upstream;
  std::size_t max_value_bytes = 0;
  /// See config::Server::is_away.
  bool away = false;

  bool operator==(const ServerSettings&) const = default;
};

/// For Subcall::ask: a way to a connection that leads through neither a route nor the Gate.
struct Sender {
  std::function<void(Call&)> send;
};

/// One pipelined connection to a server, shared by all of a worker's clients. It opens a transport
/// on demand, and another after that one is lost.
///
/// Requests wait, not yet encoded, until the connection is open and its Greeting lets them go.
/// Replies are matched to requests by order, and checked by opaque or key. A request that times out
/// keeps its place until its reply has been read. All the plain reads of one turn leave as one
/// multi-key get, after that turn's other requests unless they share a key with one.
class Connection final : public TransportUser {
 public:
  enum class Trouble : std::uint8_t { refused, stalled };

  /// It may send again from inside any of these, but must not destroy or `close` the connection.
  class Owner {
   public:
    virtual ~Owner() = default;

    /// The call's reply is in place.
    virtual void on_reply(Call& call, Time sent) = 0;
    /// Comes before the failures that it causes.
    virtual void on_trouble(Trouble trouble, std::string_view cause, Time sent) = 0;
    /// A write is about to be failed although the server may yet run it.
    virtual void on_write_in_doubt(const Key& /*key*/) {}
    /// Follows each of those. It is `certain` unless the connection was lost with the write on it.
    virtual void on_doubt_ended(const Key& /*key*/, bool /*certain*/) {}
    /// The connection has failed it, and it is safe to send on another. This happens once at most.
    virtual void on_repeat(Call& call, Time sent) = 0;
    /// The transport is open. True holds its requests back until `release`.
    virtual bool on_opened() { return false; }
    /// The greeting is over.
    virtual void on_introduced(const ServerTraits& /*traits*/) {}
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
    /// It has not stored the mark that went ahead of a call.
    virtual void on_mark_refused() {}
  };

  /// The arguments outlive it.
  Connection(const ServerSettings& settings, Dialer& dialer, Scheduler& scheduler, Owner& owner);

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
  /// Fails the requests that are waiting, and closes.
  void close(Fault fault, std::string_view cause) { lose(fault, cause, Repeat::none); }
  /// So if this connection is silent, the fault is its own.
  void server_answered_elsewhere();

  /// Every call that waits for its reply.
  void for_each_call(const std::function<void(Call&)>& visit);

  bool idle() const { return !owes_replies() && batch_.empty() && waiting_.empty(); }
  /// Some request or greeting has timed out and is still unanswered.
  bool stalled() const { return abandoned_ != 0 || greeting_is_late_; }
  /// It is stalled, and too much is waiting to add more.
  bool congested() const;
  bool is_connected() const { return connected_; }
  bool outdated() const { return transport_ && transport_->outdated(); }
  /// What it speaks, once that is known for the present transport.
  std::optional<Protocol> protocol() const { return protocol_; }

 private:
  enum class Part : std::uint8_t { alone, merged, end_of_merged, greeting, mark };
  enum class Repeat : std::uint8_t { none, what_is_safe };
  /// What the silence of a connection that owes replies is taken for.
  enum class Silence : std::uint8_t { normal, suspect, dead };

  struct Entry {
    const Request& request() const { return call != nullptr ? call->request : *abandoned_request; }
    bool is_awaited() const { return call != nullptr && !call->directives.unawaited; }
    bool is_write() const { return (call != nullptr || abandoned_request) && request().is_write(); }

    /// Null once it is abandoned, and for what is no request.
    Call* call = nullptr;
    /// What it takes to read the reply of an abandoned request.
    std::unique_ptr<Request> abandoned_request;
    Time sent;
    /// At the end of merged reads, how many keys their get had.
    std::uint32_t opaque = 0;
    Part part = Part::alone;
  };

  void on_connect_step() override { restart_timeouts(); }
  void on_connected() override;
  void on_bytes(std::string_view bytes) override;
  void on_end_of_input() override { on_broken("connection closed by the server"); }
  void on_broken(std::string_view cause) override;
  void on_starved(std::string_view cause) override;
  void on_written() override;
  std::span<char> value_space() override { return codec_->value_space(); }
  std::size_t last_value_size() const override { return last_value_size_; }
  OutputQueue& output() override { return output_; }

  // Sending, in connection.cpp.
  void open();
  bool owes_replies() const { return first_ != queue_.size(); }
  bool can_send(const Call& call) const {
    return connected_ && !greeting_->under_way() && (!held_ || call.directives.surveys);
  }
  std::optional<std::string_view> refusal_of(const Request& request) const;
  void enqueue(Call& call, Time sent);
  void enqueue_mark(const Call& call, Time sent);
  void await_greeting();
  void admit_waiting();
  void restart_timeouts();
  void close_batch();
  void flush();

  // Receiving, in connection_replies.cpp.
  Decoded decode_next(std::string_view& input);
  Decoded decode_greeting(std::string_view& input);
  Decoded decode_mark(std::string_view& input);
  Decoded decode_merged(std::string_view& input);
  Decoded end_merged();
  std::size_t bytes_soon_to_come() const;
  void prefetch_call(std::size_t ahead) const;
  void deliver_copy(Reply reply);
  void deliver(Reply& reply);

  // Failing, in connection_faults.cpp.
  void on_mismatch();
  Time deadline_of(const Entry& entry) const;
  void check_deadlines();
  void check_silence();
  void time_out_late();
  bool is_working_since(Time sent) const;
  Call& take_call(Entry& entry);
  void fail(Trouble trouble, Fault fault, std::string_view cause);
  void lose(Fault fault, std::string_view cause, Repeat repeat);
  void hand_back(std::span<Entry> entries, std::size_t written, Fault fault, std::string_view cause,
                 Repeat repeat);
  Reply failure(Fault fault, std::string_view cause, bool maybe_executed) const;

  const ServerSettings& settings_;
  Dialer& dialer_;
  Scheduler& scheduler_;
  Owner& owner_;

  std::unique_ptr<ServerCodec> codec_;
  std::optional<Greeting> greeting_;
  std::optional<Protocol> protocol_;
  InputBuffer input_;
  OutputQueue output_;
  TransportPtr transport_;
  Time dialled_;
  /// See Reply.
  Time cas_unique_since_ = Time::max();
  bool connected_ = false;
  bool held_ = false;
  bool greeting_is_late_ = false;
  /// It has answered a request in time, so its failure need not be the server's.
  bool proven_ = false;
  bool has_heard_ = false;
  /// When bytes last came, or the server took some that had had to wait; and when a reply last
  /// ended.
  Time moved_;
  Time replied_;
  /// The least time in which the server has begun to answer.
  Duration round_trip_{};
  Silence silence_ = Silence::normal;
  Time dead_from_;
  /// This outlasts the transport.
  Time unmerged_until_;

  std::deque<Entry> waiting_;
  /// In the order of sending, from `first_` on.
  std::vector<Entry> queue_;
  std::size_t first_ = 0;
  /// How many at its end have not been handed to the transport, so that no reply can be theirs.
  std::size_t unwritten_ = 0;
  std::size_t abandoned_ = 0;
  std::uint32_t next_opaque_ = 1;
  /// The one being decoded.
  Reply reply_;
  std::size_t last_value_size_ = 0;

  /// This turn's reads to merge.
  std::vector<Entry> batch_;
  std::vector<const Request*> batch_requests_;
  std::size_t batch_bytes_ = 0;

  Deferred flush_;
  Alarm deadline_;
};

}  // namespace keyway
