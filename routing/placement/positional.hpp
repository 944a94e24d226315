#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "routing/config/config.hpp"
#include "routing/placement/key_hashes.hpp"

/// The distributions that turn a key into a position among the servers.
namespace keyway {

/// twemproxy's: each server, in the order of their names, has as many slots as its weight.
class Modula {
 public:
  Modula(std::span<const config::Server> servers, config::KeyHash hash);

  std::size_t owner(std::string_view key) const;

 private:
  HashFunction hash_;
  std::vector<std::uint32_t> order_;
  /// For each in that order, the slot after its last.
  std::vector<std::uint64_t> ends_;
};

/// mcrouter's default.
struct Ch3 {
  std::size_t owner(std::string_view key) const;

  std::size_t servers = 1;
};

/// Lamping and Veach's jump hash of the key's XXH3-64, as in memcached's built-in proxy.
struct Jump {
  std::size_t owner(std::string_view key) const;

  std::size_t servers = 1;
};

}  // namespace keyway
