#pragma once

#include <cstdint>

namespace keyway {

/// From the system's source of randomness.
std::uint64_t random_seed();

}  // namespace keyway
