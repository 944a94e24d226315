#include "common/protocol/key.hpp"

#include <xxhash.h>

#include "common/copy_bytes.hpp"

namespace keyway {

std::uint64_t hash_bytes(std::string_view bytes) {
  return XXH3_64bits(bytes.data(), bytes.size());
}

void Key::copy(std::string_view bytes, std::uint64_t hash) {
  hash_ = hash;
  size_ = static_cast<std::uint8_t>(bytes.size());
  aside_size_ = 0;
  copy_bytes(bytes, bytes_.data());
}

bool Key::set_aside(std::string_view routing_prefix) {
  if (size_ + routing_prefix.size() > max_size) {
    return false;
  }
  aside_size_ = static_cast<std::uint8_t>(routing_prefix.size());
  copy_bytes(routing_prefix, bytes_.data() + size_);
  return true;
}

}  // namespace keyway
