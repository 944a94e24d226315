#pragma once

#include <cstddef>
#include <memory>

#include "common/protocol/protocol.hpp"
#include "common/protocol/server/server_codec.hpp"

namespace keyway::server_wire {

/// `protocol` is meta or text.
std::unique_ptr<ServerCodec> make_line_codec(Protocol protocol, std::size_t max_value_bytes);
std::unique_ptr<ServerCodec> make_binary_codec(std::size_t max_value_bytes);

}  // namespace keyway::server_wire
