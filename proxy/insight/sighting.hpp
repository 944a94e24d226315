#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "common/protocol/client/envelope.hpp"
#include "proxy/net/peer.hpp"
#include "proxy/upstream/waits.hpp"

namespace keyway {
class Fleet;
}

namespace keyway::insight {

/// Not a miss or a condition that did not hold, which are answers.
inline bool is_error(const Reply& reply) {
  return reply.status >= Status::non_numeric;
}

/// A client's request that has its reply. It holds nothing of a value or of an error's text, which
/// could quote one.
struct Sighting {
  /// Fills in the command, the key, the outcome and the server.
  void describe(const Call& call, const Envelope& envelope);

  /// `hit`, `stored`, `error:timeout`.
  std::string outcome_text() const;
  /// The address of the server that answered; `local`; `hot` for a hot copy; or empty.
  std::string server_text(const Fleet& fleet) const;
  /// Where its time went, in words, with the server that it waited for.
  std::string time_text(const Fleet& fleet) const;

  /// When the reply was there.
  Time time;
  /// From when its last byte was read.
  Duration latency{};
  /// The part of that before it was given to its route.
  Duration queued{};
  Wait wait;
  Peer client;
  std::size_t listener = 0;
  /// These two are constants.
  std::string_view command;
  std::string_view outcome;
  bool failed = false;
  ServerId server = ServerId::none;
  /// Of the value that was sent or returned.
  std::size_t size = 0;
  Key key;
};

}  // namespace keyway::insight
