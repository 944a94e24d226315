#pragma once

#include <array>
#include <optional>
#include <string>
#include <string_view>

#include "routing/config/config.hpp"

/// What the configuration must know of each distribution. routing/placement computes them.
namespace keyway::config {

/// Both are in the order of their enumerators.
inline constexpr auto distribution_names = std::to_array<std::string_view>(
    {"rendezvous", "ketama", "modula", "libmemcached", "spymemcached", "pymemcache", "dalli", "ch3",
     "jump", "crc32"});
inline constexpr auto key_hash_names = std::to_array<std::string_view>(
    {"one_at_a_time", "md5", "crc16", "crc32", "crc32a", "fnv1_64", "fnv1a_64", "fnv1_32",
     "fnv1a_32", "hsieh", "murmur", "jenkins"});

std::string_view name_of(Distribution distribution);

bool takes_hash(Distribution distribution);
bool takes_salt(Distribution distribution);
bool takes_weights(Distribution distribution);
/// Whether it goes by the order in which servers are listed, and not by their names.
bool follows_list_order(Distribution distribution);

/// Which edits to a pool move most of its keys. Empty unless the distribution is positional.
std::string_view positional_hazard(Distribution distribution);

/// The name that the distribution's original gives a server. None if the address does not tell.
std::optional<std::string> default_server_name(Distribution distribution, const Address& address);

}  // namespace keyway::config
