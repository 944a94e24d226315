#include "routing/config/address.hpp"

#include <algorithm>
#include <cctype>

namespace keyway::config {

std::string Address::text() const {
  if (is_unix()) {
    return "unix:" + path;
  }
  std::string lower = host;
  std::ranges::transform(lower, lower.begin(),
                         [](unsigned char byte) { return static_cast<char>(std::tolower(byte)); });
  const bool is_ipv6 = host.find(':') != std::string::npos;
  return (is_ipv6 ? "[" + lower + "]" : lower) + ":" + std::to_string(port);
}

}  // namespace keyway::config
