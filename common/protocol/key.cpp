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
  std::ranges::copy(bytes, bytes_.data());
}

}  // namespace keyway
