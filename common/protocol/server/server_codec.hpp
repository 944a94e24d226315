#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include "common/buffer/output_queue.hpp"
#include "common/protocol/protocol.hpp"
#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"
#include "common/protocol/server/server_traits.hpp"

namespace keyway {

enum class Decoded : std::uint8_t {
  /// Call again with what is left of the input, followed by new bytes, and the same reply. Less
  /// than 2 KiB is left.
  need_more,
  /// The reply is whole. For merged reads this is their end if it is ok, and otherwise an error.
  reply,
  /// One hit among merged reads.
  item,
  /// These bytes cannot be the answer. The connection is of no further use, and the reply is a
  /// failure that says why.
  mismatch,
};

/// Why `protocol` cannot carry `request` with its meaning intact, or nothing if it can.
///
/// Text carries classic arithmetic with `create` only in steps, which are the caller's to take:
/// the request as a whole has an obstacle.
std::optional<std::string_view> obstacle(Protocol protocol, const Request& request);
/// The same for a server with meta commands, which may refuse or ignore a flag of a later release.
std::optional<std::string_view> obstacle(Release server, const Request& request);

/// One upstream connection's protocol: requests to bytes, and bytes to replies. It does no I/O,
/// and what it yields does not depend on how the bytes were split. Every request that it writes
/// gets exactly one reply, in order: it never asks for a quiet form.
class ServerCodec {
 public:
  virtual ~ServerCodec() = default;

  /// Call it while no reply is outstanding.
  virtual void adapt(const ServerTraits& traits) = 0;

  /// `request` has no obstacle. `opaque` is fresh for this connection. A classic read that has to
  /// go as `mg` may come back with the recache token, which is the caller's to return.
  virtual void encode(const Request& request, std::uint32_t opaque, OutputQueue& output) = 0;

  /// Decodes the answer to `request` from the front of `input`, which it advances. `reply` starts
  /// out default-constructed. The request's value may be gone by now.
  virtual Decoded decode(std::string_view& input, const Request& request, std::uint32_t opaque,
                         Reply& reply) = 0;

  /// Whether `request` is a plain read that may share one multi-key get with others.
  virtual bool merges(const Request& request) const = 0;
  /// Returns how many keys the get has.
  virtual std::size_t encode_merged(std::span<const Request* const> reads, OutputQueue& output) = 0;
  /// With `item`, `key` is the key that the server named, valid until the next call or until the
  /// input's bytes go.
  virtual Decoded decode_merged(std::string_view& input, std::string_view& key, Reply& reply) = 0;

  /// SASL PLAIN for binary, memcached's `-Y` convention otherwise. The reply is ok or failed.
  virtual void encode_login(std::string_view user, std::string_view password,
                            OutputQueue& output) = 0;
  virtual Decoded decode_login(std::string_view& input, Reply& reply) = 0;

  /// See ValueReader::space.
  virtual std::span<char> value_space() = 0;
};

/// A value over `max_value_bytes` is read past without being kept, and its reply is a failure.
std::unique_ptr<ServerCodec> make_server_codec(Protocol protocol, std::size_t max_value_bytes);

}  // namespace keyway
