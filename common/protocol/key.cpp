#include "common/protocol/key.hpp"

#include <xxhash.h>

#include <algorithm>

namespace keyway {

std::uint64_t hash_bytes(std::string_view bytes) {
  return XXH3_64bits(bytes.data(), bytes.size());
}

// Inlined, it becomes a string instruction that takes longer to start than a key takes to copy.
[[gnu::noinline]] void Key::copy(std::string_view bytes, std::uint64_t hash) {
  hash_ = hash;
  size_ = static_cast<std::uint8_t>(bytes.size());
  aside_size_ = 0;
  std::ranges::copy(bytes, bytes_.data());
}

bool Key::set_aside(std::string_view routing_prefix) {
  if (size_ + routing_prefix.size() > max_size) {
    return false;
  }
  aside_size_ = static_cast<std::uint8_t>(routing_prefix.size());
  std::ranges::copy(routing_prefix, bytes_.data() + size_);
  return true;
}

}  // namespace keyway
