#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "routing/config/config.hpp"
#include "routing/placement/key_hashes.hpp"

namespace keyway {

/// Consistent hashing: servers have points on a circle of 32-bit numbers, and a key belongs to the
/// first point at or after its hash. A look-up takes the same time whatever the number of servers.
class Ring {
 public:
  static Ring twemproxy(std::span<const config::Server> servers, config::KeyHash hash);
  static Ring libmemcached(std::span<const config::Server> servers);
  static Ring spymemcached(std::span<const config::Server> servers);
  static Ring dalli(std::span<const config::Server> servers);

  std::size_t owner(std::string_view key) const;

  struct Point {
    std::uint32_t position = 0;
    std::uint32_t server = 0;
  };

 private:
  /// Of the points at one position, the earliest in `points` counts.
  Ring(const std::vector<Point>& points, HashFunction hash);

  HashFunction hash_;
  /// In order. The first is repeated at the highest position, which closes the circle.
  std::vector<Point> points_;
  /// By the top bits of a hash, the first point that it can belong to.
  std::vector<std::uint32_t> starts_;
  int low_bits_;
};

/// The servers' indices in twemproxy's order: shorter names first, and then by their bytes.
std::vector<std::uint32_t> twemproxy_order(std::span<const config::Server> servers);

}  // namespace keyway
