#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "common/protocol/binary_format.hpp"
#include "common/protocol/listing.hpp"

namespace keyway {

/// What a session is to do with a decoded frame before it hands it back to be encoded.
enum class Action : std::uint8_t {
  /// Send the request down the route.
  route,
  /// Nothing: the codec knows the answer (noop, verbosity, bad input).
  answer,
  /// A store was refused for its size and the old value must go. The request is that delete; the
  /// reply that the codec has filled in stands, whatever the delete's outcome.
  discard_old_value,
  /// Run the request, a `flush_all`. The reply is ok, failed, or invalid when it is not allowed.
  flush,
  /// Fill in the statistics of the group that the request's value names ("" is the general one).
  /// The reply is not_found for an unknown group, and ok with no value for `reset`.
  stats,
  /// Write the lines of a listing of keys. The reply, ok or failed, gives its last line.
  list,
  /// Put the version of memcached that the listener stands for into the reply's value.
  version,
  /// Read the certificates again, and put the line that tells the outcome into the reply's value.
  refresh_certs,
  /// Check the request's value, which is a user, NUL and a password. The reply is ok or invalid.
  authenticate,
  /// Encode it, read no further, and close once everything is written.
  close,
};

/// Where a key stands in a classic get.
enum class GetPart : std::uint8_t { only, inner, last };

/// What only the client's protocol cares about: it stays in the session while the request is away.
/// All but the first three members are the codec's own.
struct Envelope {
  /// The longest token of the meta flag O, without the O.
  static constexpr std::size_t max_token_size = 31;

  Action action = Action::route;
  /// The frame is bad input, which the session counts.
  bool malformed = false;
  /// The frame is a read that is answered as a miss if it fails. See failed_read.hpp.
  bool fails_as_miss = false;

  /// `noreply`, the meta flag q, or a quiet opcode.
  bool quiet = false;
  GetPart part = GetPart::only;
  binary::Opcode opcode = binary::Opcode::get;
  /// The status that goes with `text` in binary.
  binary::Code code = binary::Code::ok;
  std::uint32_t opaque = 0;
  bool base64_key = false;
  /// The meta flags that the answer is to carry, in the client's order.
  std::uint8_t returned_count = 0;
  std::array<char, 8> returned{};
  std::uint8_t token_size = 0;
  std::array<char, max_token_size> token{};
  /// For a listing. Zero is no limit.
  ListingForm form = ListingForm::cachedump;
  std::uint32_t most_listed = 0;
  /// The size of the value that came with `ms`.
  std::uint32_t value_size = 0;
  /// C on `mg`: the client has the value of the item with this CAS, so the answer leaves it out.
  std::optional<std::uint64_t> known_cas;
  /// An answer that was settled in decoding. It refers to a constant.
  std::string_view text;

  /// Whether the answer is `text`, whatever the reply says.
  bool settled() const {
    return action == Action::answer || action == Action::discard_old_value ||
           action == Action::close;
  }
};

}  // namespace keyway
