#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <string>

#include "common/protocol/protocol.hpp"

namespace keyway::load {

struct Options {
  /// On 127.0.0.1: the load goes nowhere else.
  std::uint16_t port = 0;
  Protocol protocol = Protocol::text;
  /// The authority that signed the server's certificate. Empty is plain TCP.
  std::string tls_ca;
  std::size_t connections = 16;
  /// Requests in each write. The next write follows the last of their replies.
  std::size_t depth = 1;
  std::size_t keys_per_get = 1;
  std::uint32_t keys = 100'000;
  /// Keys start with `p0000:`, `p0001:` and so on.
  std::uint32_t prefixes = 1;
  std::size_t value_bytes = 100;
  double set_share = 0.1;
  /// Every request of a run is a delete, in the text protocol. A fill still sets.
  bool deletes = false;
  /// The exponent of the keys' popularity. Zero is uniform.
  double zipf = 0;
  /// Batches a second, due at random intervals whatever has been answered. Each takes the
  /// connection that has been free longest. Zero is a closed loop.
  double rate = 0;
  /// Set each key once, in order, and stop.
  bool fill = false;
  std::chrono::duration<double> warm_up{0.2};
  std::chrono::duration<double> duration{2};
};

}  // namespace keyway::load
