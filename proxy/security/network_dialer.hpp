#pragma once

#include "proxy/net/event_loop.hpp"
#include "proxy/net/resolver.hpp"
#include "proxy/net/transport.hpp"

namespace keyway {

/// Opens real connections on one loop, with TLS where the settings have it.
class NetworkDialer final : public Dialer {
 public:
  NetworkDialer(EventLoop& loop, Resolver& resolver) : loop_(loop), resolver_(resolver) {}

  TransportPtr dial(const config::Address& address, const config::Upstream& settings,
                    TransportUser& user) override;

 private:
  EventLoop& loop_;
  Resolver& resolver_;
};

}  // namespace keyway
