#pragma once

#include <optional>
#include <string>

#include "common/protocol/client/client_codec.hpp"
#include "proxy/security/credentials.hpp"

namespace keyway {

/// All that another program needs, besides the socket, to go on with a client.
struct ClientState {
  /// Nothing if it has sent no byte yet.
  std::optional<ClientCodec::Progress> progress;
  /// Replies that it has yet to be sent.
  std::string output;
  bool authenticated = false;
  /// As whom. No file admits the default.
  Credentials::Digest login{};
  /// It is to be closed once it has them.
  bool closing = false;
};

}  // namespace keyway
