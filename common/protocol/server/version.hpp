#pragma once

#include <array>
#include <string_view>

namespace keyway {

using Version = std::array<unsigned, 3>;

/// The numbers that a server's version starts with. Those that it lacks are zero.
Version numbers_of(std::string_view version);

}  // namespace keyway
