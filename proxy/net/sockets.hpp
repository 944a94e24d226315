#pragma once

#include "common/file_descriptor.hpp"
#include "proxy/net/wire.hpp"

namespace keyway {

class EventLoop;
class Resolver;

/// Makes one worker's wires out of real sockets.
class Sockets final : public Dialer {
 public:
  Sockets(EventLoop& loop, Resolver& resolver) : loop_(loop), resolver_(resolver) {}

  /// For a client that has been accepted. `tls` is null for a plain listener.
  WirePtr adopt(FileDescriptor socket, const TlsContext* tls, WireUser& user);

  WirePtr dial(const config::Address& address, const config::Upstream& settings,
               WireUser& user) override;

 private:
  EventLoop& loop_;
  Resolver& resolver_;
};

}  // namespace keyway
