#include "common/random_seed.hpp"

#include <random>

namespace keyway {

std::uint64_t random_seed() {
  std::random_device device;
  return std::uniform_int_distribution<std::uint64_t>()(device);
}

}  // namespace keyway
