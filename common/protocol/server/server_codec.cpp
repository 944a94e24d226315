#include "common/protocol/server/server_codec.hpp"

#include "common/protocol/server/codecs.hpp"

namespace keyway {

std::unique_ptr<ServerCodec> make_server_codec(Protocol protocol, std::size_t max_value_bytes) {
  return protocol == Protocol::binary ? server_wire::make_binary_codec(max_value_bytes)
                                      : server_wire::make_line_codec(protocol, max_value_bytes);
}

}  // namespace keyway
