#pragma once

#include <cstdint>

namespace keyway {

/// What a session is to do with a decoded frame before it hands it back to be encoded.
enum class Action : std::uint8_t {
  /// Send the request down the route.
  route,
  /// Nothing: the codec knows the answer (version, noop, verbosity, bad input).
  answer,
  /// A store was refused for its size and the old value must go. The request is that delete; the
  /// reply that the codec has filled in stands, whatever the delete's outcome.
  discard_old_value,
  /// Run the request, a `flush_all`. The reply is ok, failed, or invalid when it is not allowed.
  flush,
  /// Fill in the statistics of the group that the request's value names ("" is the general one).
  /// The reply is not_found for an unknown group, and ok with no value for `reset`.
  stats,
  /// Check the request's value, which is a user, NUL and a password. The reply is ok or invalid.
  authenticate,
  /// Encode it, read no further, and close once everything is written.
  close,
};

/// What only the client's protocol cares about: it stays in the session while the request is away.
struct Envelope {
  Action action = Action::route;
  /// The frame is bad input, which the session counts.
  bool malformed = false;
};

}  // namespace keyway
