#include "common/protocol/client/client_codec.hpp"

#include <type_traits>

#include "common/protocol/client/binary_codec.hpp"
#include "common/protocol/client/text_codec.hpp"

namespace keyway {

static_assert(std::is_trivially_copyable_v<Envelope>);

std::unique_ptr<ClientCodec> make_client_codec(char first_byte) {
  if (binary::Magic{static_cast<std::uint8_t>(first_byte)} == binary::Magic::request) {
    return std::make_unique<client::BinaryCodec>();
  }
  return std::make_unique<client::TextCodec>();
}

std::unique_ptr<ClientCodec> make_client_codec(const ClientCodec::Progress& progress) {
  if (progress.is_binary) {
    return std::make_unique<client::BinaryCodec>(progress);
  }
  return std::make_unique<client::TextCodec>(progress);
}

}  // namespace keyway
