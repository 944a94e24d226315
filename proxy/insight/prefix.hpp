#pragma once

#include <string>
#include <string_view>

/// What may be told of a key where the key itself may not.
namespace keyway::insight {

/// The key up to and with its first delimiter, not counting one that it starts with. It is empty if
/// that would be the whole key, or too long to be the name of a kind of key.
std::string_view prefix_of(std::string_view key, std::string_view delimiter);

/// The prefix, `#`, and the key's XXH3 in hexadecimal.
std::string masked(std::string_view key, std::string_view delimiter);

}  // namespace keyway::insight
