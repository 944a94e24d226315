#pragma once

#include <asio/basic_stream_socket.hpp>
#include <asio/generic/stream_protocol.hpp>
#include <asio/io_context.hpp>
#include <memory>
#include <span>

#include "proxy/net/event_loop.hpp"
#include "proxy/net/wire.hpp"

namespace keyway {

/// A Wire on a real socket. It lives until its user has closed it and its handlers have run.
class Stream : public Wire, public std::enable_shared_from_this<Stream> {
 public:
  Stream(EventLoop& loop, WireUser& user);
  virtual ~Stream() = default;

  /// Gives the stream to its user. Call it once.
  WirePtr hand_over();

  void write() override;
  void resume_reading() override;
  void reset_on_close() override;
  bool outdated() const override { return false; }

 protected:
  using Socket =
      asio::basic_stream_socket<asio::generic::stream_protocol, asio::io_context::executor_type>;

  /// Where a read that has to wait puts its bytes. What does not fit is read at once afterwards,
  /// into the loop's scratch or straight into a value.
  virtual std::span<char> waiting_buffer() = 0;

  /// Null once the user has closed the stream.
  WireUser* user() const { return user_; }
  EventLoop& loop() const { return loop_; }
  Socket& socket() { return socket_; }
  /// Tells the user, from a handler.
  void report(const std::error_code& error);

 private:
  void close() override;
  void start_read();
  void on_read(std::size_t size);
  void read_more(std::span<const char> head);
  std::size_t write_some(std::error_code& error);
  void await_writable();

  EventLoop& loop_;
  WireUser* user_;
  Socket socket_;
  std::shared_ptr<Stream> self_;
  bool reading_ = false;
  bool awaiting_writable_ = false;
  /// Asio tries a read at once, mostly in vain. Deferring it keeps that behind the turn's writes.
  Deferred read_;
};

}  // namespace keyway
