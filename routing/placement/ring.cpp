#include "routing/placement/ring.hpp"

#include <algorithm>
#include <bit>
#include <limits>
#include <numeric>
#include <string>

namespace keyway {
namespace {

using Servers = std::span<const config::Server>;

constexpr std::uint32_t points_per_server = 160;
constexpr std::uint32_t digests_per_server = points_per_server / 4;

std::uint64_t total_weight(Servers servers) {
  std::uint64_t total = 0;
  for (const config::Server& server : servers) {
    total += server.weight;
  }
  return total;
}

std::vector<std::uint32_t> list_order(Servers servers) {
  std::vector<std::uint32_t> order(servers.size());
  std::iota(order.begin(), order.end(), 0);
  return order;
}

/// The rounding of each step is part of the result: 25 equal servers get 39 digests each, not 40.
std::uint32_t weighted_digests(std::uint32_t weight, std::uint64_t total, std::size_t servers) {
  const float share = static_cast<float>(weight) / static_cast<float>(total);
  return static_cast<std::uint32_t>(share * float{points_per_server} / 4 *
                                    static_cast<float>(servers));
}

enum class Shares : std::uint8_t { by_weight, equal };

std::vector<Ring::Point> ketama_points(Servers servers, const std::vector<std::uint32_t>& order,
                                       Shares shares) {
  const std::uint64_t total = total_weight(servers);
  std::vector<Ring::Point> points;
  for (const std::uint32_t index : order) {
    const config::Server& server = servers[index];
    const std::uint32_t digests = shares == Shares::equal
                                      ? digests_per_server
                                      : weighted_digests(server.weight, total, servers.size());
    for (std::uint32_t digest = 0; digest < digests; ++digest) {
      for (const std::uint32_t word : md5_words(server.name + "-" + std::to_string(digest))) {
        points.push_back({.position = word, .server = index});
      }
    }
  }
  return points;
}

/// Points at one position keep their order.
std::vector<Ring::Point> in_order(const std::vector<Ring::Point>& points) {
  std::vector<std::pair<std::uint32_t, std::uint32_t>> order;
  order.reserve(points.size());
  for (std::uint32_t index = 0; index < points.size(); ++index) {
    order.emplace_back(points[index].position, index);
  }
  std::ranges::sort(order);
  std::vector<Ring::Point> sorted;
  sorted.reserve(points.size() + 1);
  for (const auto& [position, index] : order) {
    sorted.push_back(points[index]);
  }
  return sorted;
}

/// Dalli takes the last point at or before the hash, so its circle is used in mirror image.
std::uint32_t mirrored_crc32(std::string_view key) {
  return ~hash_function(config::KeyHash::crc32a)(key);
}

}  // namespace

std::vector<std::uint32_t> twemproxy_order(Servers servers) {
  std::vector<std::uint32_t> order = list_order(servers);
  std::ranges::sort(order, {}, [&](std::uint32_t index) {
    const std::string_view name = servers[index].name;
    return std::pair(name.size(), name);
  });
  return order;
}

Ring Ring::twemproxy(Servers servers, config::KeyHash hash) {
  return {ketama_points(servers, twemproxy_order(servers), Shares::by_weight), hash_function(hash)};
}

Ring Ring::libmemcached(Servers servers) {
  return {ketama_points(servers, list_order(servers), Shares::by_weight),
          hash_function(config::KeyHash::md5)};
}

Ring Ring::spymemcached(Servers servers) {
  std::vector<std::uint32_t> order = list_order(servers);
  std::ranges::reverse(order);
  const Shares shares = total_weight(servers) == servers.size() ? Shares::equal : Shares::by_weight;
  return {ketama_points(servers, order, shares), hash_function(config::KeyHash::md5)};
}

Ring Ring::dalli(Servers servers) {
  const std::uint64_t total = total_weight(servers);
  std::vector<Point> points;
  for (const std::uint32_t index : list_order(servers)) {
    const config::Server& server = servers[index];
    const std::uint64_t count = servers.size() * points_per_server * server.weight / total;
    for (std::uint64_t number = 0; number < count; ++number) {
      const std::uint32_t position = sha1_head(server.name + ":" + std::to_string(number));
      points.push_back({.position = ~position, .server = index});
    }
  }
  std::ranges::reverse(points);
  return {points, mirrored_crc32};
}

Ring::Ring(const std::vector<Point>& points, HashFunction hash)
    : hash_(hash),
      points_(in_order(points)),
      starts_(std::bit_floor(points_.size())),
      low_bits_(32 - std::countr_zero(starts_.size())) {
  points_.push_back(
      {.position = std::numeric_limits<std::uint32_t>::max(), .server = points_.front().server});
  std::uint32_t at = 0;
  for (std::size_t top = 0; top < starts_.size(); ++top) {
    while (points_[at].position >> low_bits_ < top) {
      ++at;
    }
    starts_[top] = at;
  }
}

std::size_t Ring::owner(std::string_view key) const {
  const std::uint32_t hash = hash_(key);
  std::size_t at = starts_[hash >> low_bits_];
  while (points_[at].position < hash) {
    ++at;
  }
  return points_[at].server;
}

}  // namespace keyway
