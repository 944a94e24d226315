#include "common/store/key_hasher.hpp"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>
#include <random>

#include "common/random_seed.hpp"

namespace keyway::store {

KeyHasher::KeyHasher(std::optional<std::uint64_t> seed) {
  static_assert(sizeof(secret_) >= XXH3_SECRET_SIZE_MIN);
  std::ranges::generate(secret_, std::mt19937_64(seed ? *seed : random_seed()));
}

Hash KeyHasher::operator()(std::string_view key) const {
  return XXH3_64bits_withSecret(key.data(), key.size(), secret_.data(), sizeof(secret_));
}

}  // namespace keyway::store
