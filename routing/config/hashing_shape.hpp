#pragma once

#include <cstddef>
#include <functional>

#include "routing/config/setting.hpp"

namespace keyway::config {

/// The most bytes of a salt. With the key's, they are hashed on the stack.
inline constexpr std::size_t longest_salt = 250;

/// The settings that a pool and a `hash` route have in common. They come after the distribution,
/// and after the servers or routes, of which there are `count`.
Settings declare_hashing(Pool& pool, std::function<std::size_t()> count);

/// A list of numbers from 0 to 1.
Setting declare_fractions(std::string_view name, std::vector<double>& target,
                          std::string_view sentence);

}  // namespace keyway::config
