#pragma once

#include <memory>

#include "common/protocol/client/client_codec.hpp"
#include "routing/config/config.hpp"
#include "routing/core/route.hpp"

namespace keyway {

/// What one listener offers on one worker, under one configuration. A reload replaces it.
struct Service {
  /// Its place among the configuration's.
  std::size_t listener = 0;
  Route::Ptr route;
  /// What that is built from.
  config::RoutePtr table;
  ClientRules rules;
  bool allows_flush = true;
  bool allows_reserved_keys = true;
  /// Some pool is waiting for its first list of servers, so another service will follow soon.
  bool is_provisional = false;
  /// Each is null unless the listener has it.
  std::shared_ptr<const TlsContext> tls;
  std::shared_ptr<const Credentials> credentials;
  /// It has TLS, and judges client certificates otherwise than the service before it.
  bool has_new_authorities = false;
};

}  // namespace keyway
