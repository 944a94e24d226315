#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>

namespace keyway::store {

/// The low bits pick the bucket, bits 48 to 55 mark an evicted key, and the top 8 pick the shard.
using Hash = std::uint64_t;

/// XXH3 under a secret. `Key::hash` is public, so a client could choose keys that collide in it.
class KeyHasher {
 public:
  /// Without a seed the secret is random.
  explicit KeyHasher(std::optional<std::uint64_t> seed);

  Hash operator()(std::string_view key) const;

 private:
  std::array<std::uint64_t, 24> secret_{};
};

}  // namespace keyway::store
