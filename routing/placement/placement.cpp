#include "routing/placement/placement.hpp"

#include <algorithm>
#include <array>
#include <string>
#include <string_view>
#include <tuple>
#include <variant>

#include "routing/config/distributions.hpp"
#include "routing/config/hashing_shape.hpp"
#include "routing/placement/mcrouter_hashes.hpp"
#include "routing/placement/positional.hpp"
#include "routing/placement/pymemcache.hpp"
#include "routing/placement/rendezvous.hpp"
#include "routing/placement/ring.hpp"
#include "routing/placement/routing_prefix.hpp"

namespace keyway {
namespace {

/// twemproxy's rule: what lies between the first opening character and the next closing one. If
/// either is missing or nothing lies between them, the whole key.
[[gnu::noinline]] std::string_view within_tag(std::string_view key, std::string_view tag) {
  const std::size_t open = key.find(tag.front());
  if (open == std::string_view::npos) {
    return key;
  }
  const std::size_t close = key.find(tag.back(), open + 1);
  if (close == std::string_view::npos || close == open + 1) {
    return key;
  }
  return key.substr(open + 1, close - open - 1);
}

/// Another router's way to find a key's owner.
using Foreign = std::variant<Ring, Modula, Pymemcache, Ch3, WeightedCh3, Jump, Crc32>;

std::optional<Foreign> foreign_distribution(const config::Pool& pool) {
  switch (pool.distribution) {
    case config::Distribution::rendezvous:
      break;
    case config::Distribution::ketama:
      return Ring::twemproxy(pool.servers, pool.hash);
    case config::Distribution::modula:
      return Modula(pool.servers, pool.hash);
    case config::Distribution::libmemcached:
      return Ring::libmemcached(pool.servers);
    case config::Distribution::spymemcached:
      return Ring::spymemcached(pool.servers);
    case config::Distribution::pymemcache:
      return Pymemcache(pool.servers);
    case config::Distribution::dalli:
      return Ring::dalli(pool.servers);
    case config::Distribution::ch3:
      if (!pool.weights.empty()) {
        return WeightedCh3(pool.weights);
      }
      return Ch3{pool.servers.size()};
    case config::Distribution::crc32:
      return Crc32{pool.servers.size()};
    case config::Distribution::jump:
      return Jump{pool.servers.size()};
  }
  return std::nullopt;
}

}  // namespace

struct Placement::Parts {
  std::string hash_tag;
  std::string hash_stop;
  std::string salt;
  bool skips_routing_prefix;
  /// Orders the stand-ins under every distribution.
  Rendezvous rendezvous;
  std::optional<Foreign> foreign;

  std::string_view hashed_part(std::string_view key) const {
    if (skips_routing_prefix) {
      key = without_routing_prefix(key);
    }
    if (!hash_stop.empty()) {
      key = key.substr(0, key.find(hash_stop));
    }
    return hash_tag.empty() ? key : within_tag(key, hash_tag);
  }

  /// What `hash` makes of a key's hashed part and the salt.
  template <typename Hash>
  [[gnu::noinline]] auto digest(std::string_view part, const Hash& hash) const {
    if (salt.empty()) {
      return hash(part);
    }
    std::array<char, Key::max_size + config::longest_salt> bytes{};
    char* const end = std::ranges::copy(salt, std::ranges::copy(part, bytes.data()).out).out;
    return hash({bytes.data(), end});
  }

  std::uint64_t hash_of(const Key& key) const {
    const std::string_view part = hashed_part(key.view());
    return salt.empty() && part.size() == key.size() ? key.hash() : digest(part, hash_bytes);
  }
};

Placement::Placement(const config::Pool& pool)
    : parts_(std::make_unique<const Parts>(Parts{.hash_tag = pool.hash_tag,
                                                 .hash_stop = pool.hash_stop,
                                                 .salt = pool.hash_salt,
                                                 .skips_routing_prefix = pool.keep_routing_prefix,
                                                 .rendezvous = Rendezvous(pool.servers),
                                                 .foreign = foreign_distribution(pool)})) {}

Placement::~Placement() = default;

[[gnu::flatten]] std::size_t Placement::owner(const Key& key) const {
  if (parts_->foreign) {
    return parts_->digest(parts_->hashed_part(key.view()), [this](std::string_view bytes) {
      return std::visit([&](const auto& foreign) { return foreign.owner(bytes); },
                        *parts_->foreign);
    });
  }
  return parts_->rendezvous.owner(parts_->hash_of(key));
}

std::optional<std::size_t> Placement::stand_in(const Key& key,
                                               std::span<const std::size_t> passed) const {
  return parts_->rendezvous.best_except(parts_->hash_of(key), passed);
}

bool place_alike(const config::Pool& one, const config::Pool& other) {
  const auto placing_of = [](const config::Pool& pool) {
    std::vector<std::tuple<std::string, std::string, std::uint32_t>> servers;
    servers.reserve(pool.servers.size());
    for (const config::Server& server : pool.servers) {
      servers.emplace_back(server.name, server.address.text(), server.weight);
    }
    if (!config::follows_list_order(pool.distribution)) {
      std::ranges::sort(servers);
    }
    return std::tuple(servers, pool.distribution, pool.hash, pool.hash_tag, pool.hash_stop,
                      pool.hash_salt, pool.weights);
  };
  return placing_of(one) == placing_of(other);
}

}  // namespace keyway
