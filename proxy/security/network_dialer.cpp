#include "proxy/security/network_dialer.hpp"

#include "proxy/net/socket_transport.hpp"
#include "proxy/security/tls_transport.hpp"

namespace keyway {

TransportPtr NetworkDialer::dial(const config::Address& address, const config::Upstream& settings,
                                 TransportUser& user) {
  const auto plain = [&](TransportUser& above) {
    return dial_socket(loop_, resolver_, address, above, settings.skipped_addresses);
  };
  if (!settings.tls) {
    return plain(user);
  }
  const config::PoolTls& tls = *settings.tls;
  return connect_tls(*tls.loaded.context, tls.server_name.empty() ? address.host : tls.server_name,
                     loop_.scheduler(), user, plain);
}

}  // namespace keyway
