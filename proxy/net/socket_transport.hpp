#pragma once

#include <memory>

#include "common/file_descriptor.hpp"
#include "proxy/net/event_loop.hpp"
#include "proxy/net/low_water.hpp"
#include "proxy/net/transport.hpp"

namespace keyway {

class Resolver;

/// A Transport on a real socket. It has no buffer: it reads into the loop's scratch, or straight
/// into a large value. It lives until its user has closed it.
class SocketTransport : public Transport,
                        public std::enable_shared_from_this<SocketTransport>,
                        private Poller::Watcher {
 public:
  SocketTransport(EventLoop& loop, TransportUser& user) : loop_(loop), user_(&user) {}
  virtual ~SocketTransport() = default;

  /// Gives the transport to its user. Call it once.
  TransportPtr hand_over();
  /// Gives the transport its socket, which is connected and does not block.
  void attach(FileDescriptor socket);

  void write() override;
  void resume_reading() override;
  void expect_input(std::size_t bytes) override;
  bool delivered() const override;
  void reset_on_close() override;
  bool outdated() const override { return false; }
  bool can_move() const override { return true; }
  FileDescriptor release() override;

 protected:
  void close() override;

  /// Null once the user has closed the transport.
  TransportUser* user() const { return user_; }
  EventLoop& loop() const { return loop_; }

 private:
  void on_ready(Poller::Interest ready) override;
  bool read_some();
  ssize_t write_some();
  void want(Poller::Interest interest);
  void break_later(int error);

  EventLoop& loop_;
  TransportUser* user_;
  FileDescriptor socket_;
  /// Few sockets ever need one.
  std::unique_ptr<LowWater> low_water_;
  std::shared_ptr<SocketTransport> self_;
  Poller::Interest interest_;
  bool ended_ = false;
  bool broken_ = false;
};

/// For a client that has been accepted.
TransportPtr adopt_socket(EventLoop& loop, FileDescriptor socket, TransportUser& user);
/// For a server. See Dialer and config::Upstream.
TransportPtr dial_socket(EventLoop& loop, Resolver& resolver, const config::Address& address,
                         TransportUser& user, std::size_t skipped_addresses = 0);

}  // namespace keyway
