#include "routing/config/numeric_host.hpp"

#include <arpa/inet.h>

#include <algorithm>
#include <array>

namespace keyway::config {

std::string with_full_ipv4(std::string_view address) {
  const std::string host(address.substr(0, address.find(':')));
  in_addr number{};
  if (std::ranges::count(address, ':') > 1 ||
      host.find_first_not_of("0123456789.") != std::string::npos ||
      inet_aton(host.c_str(), &number) == 0) {
    return std::string(address);
  }
  std::array<char, INET_ADDRSTRLEN> full{};
  inet_ntop(AF_INET, &number, full.data(), full.size());
  return std::string(full.data()).append(address.substr(host.size()));
}

}  // namespace keyway::config
