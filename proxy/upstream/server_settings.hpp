#pragma once

#include <cstddef>

#include "routing/config/config.hpp"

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

}  // namespace keyway
