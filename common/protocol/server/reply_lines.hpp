#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"
#include "common/protocol/server/server_codec.hpp"

/// The meaning of single lines from a server, given without their CRLF.
namespace keyway::server_wire {

enum class LineKind : std::uint8_t {
  whole,      ///< It is all of the reply.
  has_value,  ///< `Reply::size` bytes and CRLF follow.
  foreign,    ///< An error, or no answer to this request.
};

/// Reads `VALUE key flags size [cas]` and returns the key.
std::optional<std::string_view> read_value_line(std::string_view line, bool needs_cas,
                                                Reply& reply);

/// The first line of the answer to a classic command other than `stats`.
LineKind read_classic_line(std::string_view line, const Request& request, Reply& reply);

LineKind read_meta_line(std::string_view line, const Request& request, std::uint32_t opaque,
                        Reply& reply);

/// For a `foreign` line. It is a reply if it is an error after which the server is still in step.
Decoded read_error_line(std::string_view line, Operation operation, bool sent_as_meta,
                        Reply& reply);

/// For a line that cannot be the answer. It is a mismatch, with the server's reason if it gave one.
Decoded read_misfit(std::string_view line, Reply& reply);

/// The answer to `write_bare_store`, as ServerCodec::decode. It leaves `reply` alone if the item
/// was stored. It has no opaque, but goes to no client, and the next answer is checked as usual.
Decoded read_bare_store(std::string_view& input, Reply& reply);

}  // namespace keyway::server_wire
