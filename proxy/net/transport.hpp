#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>

#include "common/buffer/output_queue.hpp"
#include "common/file_descriptor.hpp"
#include "routing/config/config.hpp"

struct ssl_st;

namespace keyway {

constexpr std::chrono::milliseconds longest_input_gathering{2};

/// How much a connection's user is willing to take.
enum class Appetite : std::uint8_t {
  none,
  /// What costs little or no new memory.
  little,
  full,
};

/// The protocol side of a connection. Calls come on its worker, and never from inside a call that
/// it has made to the transport.
class TransportUser {
 public:
  virtual ~TransportUser() = default;

  /// The peer has done its part in one step of opening the connection, and more are to come.
  virtual void on_connect_step() {}
  virtual void on_connected() {}
  /// `bytes` last until it returns.
  virtual void on_bytes(std::string_view bytes) = 0;
  virtual void on_end_of_input() = 0;
  /// It could not be opened, or can be used no further.
  virtual void on_broken(std::string_view cause) = 0;
  /// It could not be opened, because this process or its host has run out of something.
  virtual void on_starved(std::string_view cause) { on_broken(cause); }
  /// Some of the output that had to wait has been written.
  virtual void on_written() {}

  /// A user that answers `none` sees to it that `resume_reading` follows.
  virtual Appetite appetite() { return Appetite::full; }
  /// Where the next bytes belong, if they are part of a value.
  virtual std::span<char> value_space() = 0;
  /// The best guess at the size of the next value to arrive.
  virtual std::size_t last_value_size() const { return 0; }
  virtual OutputQueue& output() = 0;
};

/// The socket side of a connection. Everything above it runs without sockets.
class Transport {
 public:
  struct Closer {
    void operator()(Transport* transport) const { transport->close(); }
  };

  /// Writes what it can of the user's output now, and the rest when it can.
  virtual void write() = 0;
  /// The user's appetite may have grown.
  virtual void resume_reading() = 0;
  /// The peer is about to send at least `bytes` more, in small writes. The transport may leave them
  /// unread until all are there, for `longest_input_gathering` at most. It holds until the next
  /// call.
  virtual void expect_input(std::size_t /*bytes*/) {}
  /// Whether the peer has all that was written. Before that, closing with input unread loses it.
  virtual bool delivered() const { return true; }
  /// Makes closing discard what the system has not sent yet.
  virtual void reset_on_close() = 0;
  /// Whether the name that was dialled no longer stands for this peer.
  virtual bool outdated() const = 0;
  /// Null unless the connection has TLS.
  virtual const ssl_st* tls() const { return nullptr; }
  /// Whether the socket is all that there is to the connection, so that another program can go on
  /// with it.
  virtual bool can_move() const { return false; }
  /// Then this gives it away. Only closing may follow.
  virtual FileDescriptor release() { return {}; }

 protected:
  ~Transport() = default;

  /// The user hears nothing more.
  virtual void close() = 0;
};

using TransportPtr = std::unique_ptr<Transport, Transport::Closer>;

class Dialer {
 public:
  virtual ~Dialer() = default;

  /// Starts to connect. The user hears `on_connected`, `on_broken` or `on_starved` later.
  virtual TransportPtr dial(const config::Address& address, const config::Upstream& settings,
                            TransportUser& user) = 0;
};

}  // namespace keyway
