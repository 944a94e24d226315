#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "common/buffer/input_buffer.hpp"
#include "common/protocol/server/server_codec.hpp"
#include "common/scheduler.hpp"
#include "proxy/net/wire.hpp"
#include "routing/core/call.hpp"

namespace keyway {

/// Everything needed to talk to one server. Links with equal ones are interchangeable.
struct ServerSettings {
  config::Address address;
  config::Upstream upstream;
  std::size_t max_value_bytes = 0;
  /// See config::Server.
  bool departed = false;

  bool operator==(const ServerSettings&) const = default;
};

/// One pipelined connection to a server, shared by all of a worker's clients. It opens on demand.
///
/// Replies are matched to requests by order, and checked by opaque or key. A request that times out
/// keeps its place until its reply has been read. All the plain reads of one turn leave as one
/// multi-key get, after that turn's other requests unless they share a key with one.
class Channel final : public WireUser {
 public:
  enum class Trouble : std::uint8_t { refused, stalled };

  /// It may send again from inside any of these, but must not destroy or `close` the channel.
  class Owner {
   public:
    virtual ~Owner() = default;

    /// The call's reply is in place.
    virtual void on_reply(Call& call, Time sent) = 0;
    /// Comes before the failures that it causes.
    virtual void on_trouble(Trouble trouble, std::string_view cause, Time sent) = 0;
    /// A write is about to be failed although the server may yet run it.
    virtual void on_write_in_doubt(const Key& key) = 0;
    /// Follows each of those. It is `certain` unless the connection was lost with the write on it.
    virtual void on_doubt_ended(const Key& key, bool certain) = 0;
  };

  /// The arguments outlive it.
  Channel(const ServerSettings& settings, Dialer& dialer, Scheduler& scheduler, Owner& owner);

  /// Never finishes the call before it returns. The timeout runs from `sent`.
  void send(Call& call, Time sent);

  /// Fails the requests that are waiting as if they had timed out. Their replies are still read.
  void abandon();
  /// Fails the requests that are waiting, and closes.
  void close(Fault fault, std::string_view cause);

  bool idle() const { return first_ == queue_.size() && batch_.empty(); }
  /// Some request has timed out and is still unanswered.
  bool stalled() const { return abandoned_ != 0; }
  /// It is stalled, and too much is waiting to add more.
  bool congested() const;
  bool outdated() const { return wire_ && wire_->outdated(); }

 private:
  /// The last two are greetings: all that follows one is held back until it has been answered.
  enum class Part : std::uint8_t { alone, merged, end_of_merged, login, meta_check };

  struct Entry {
    const Request& request() const { return call != nullptr ? call->request : *ghost; }

    /// Null once it is abandoned, and for what is no request.
    Call* call = nullptr;
    /// What it takes to read the reply of an abandoned request.
    std::unique_ptr<Request> ghost;
    Time sent;
    std::uint32_t opaque = 0;
    Part part = Part::alone;
  };

  void on_connected() override;
  void on_bytes(std::string_view bytes) override;
  void on_end_of_input() override { on_broken("connection closed by the server"); }
  void on_broken(std::string_view cause) override;
  /// A wire that had to wait takes all that is there by then, before any flush.
  void on_written() override { unwritten_ = held_entries_; }
  std::span<char> value_space() override { return codec_->value_space(); }
  std::size_t last_value_size() const override { return last_value_size_; }
  OutputQueue& output() override { return output_; }

  void open();
  void greet(Part greeting);
  Decoded decode_greeting(std::string_view& input);
  OutputQueue& sink() { return greeting_ ? held_output_ : output_; }
  std::size_t unsent_bytes() const { return output_.size() + held_output_.size(); }
  void queued(std::size_t entries);
  void close_batch();
  void flush();
  Decoded decode_next(std::string_view& input);
  Decoded decode_merged(std::string_view& input);
  void deliver(Reply&& reply);
  void check_deadlines();
  void abandon_sent_by(Time latest);
  void fail(Trouble trouble, Fault fault, std::string_view cause);
  Reply failure(Fault fault, std::string_view cause, bool maybe_executed) const;

  const ServerSettings& settings_;
  Dialer& dialer_;
  Scheduler& scheduler_;
  Owner& owner_;

  std::unique_ptr<ServerCodec> codec_;
  InputBuffer input_;
  OutputQueue output_;
  WirePtr wire_;
  bool connected_ = false;
  Time dialled_;

  bool greeting_ = false;
  bool meta_unproven_;
  OutputQueue held_output_;
  std::size_t held_entries_ = 0;

  /// In the order on the wire, from `first_` on.
  std::vector<Entry> queue_;
  std::size_t first_ = 0;
  /// How many at its end have not been handed to the wire, so that no reply can be theirs.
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
