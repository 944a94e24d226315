#pragma once

#include <string>
#include <string_view>

#include "routing/config/config.hpp"

/// What may be told of a key where the key itself may not.
namespace keyway::insight {

/// The key up to and with its first delimiter, not counting one that it starts with. It is empty if
/// that would be the whole key, or too long to be the name of a kind of key.
std::string_view prefix_of(std::string_view key, std::string_view delimiter);

/// `#` and a hash of the key under a secret of this process, so that no guess can be tried against
/// it. The prefix comes first if prefixes are known to be no secret.
std::string masked(std::string_view key, const config::Monitoring& settings);

}  // namespace keyway::insight
