#include "proxy/admin/provenance.hpp"

#include <algorithm>
#include <sstream>
#include <string>

#include "routing/config/text.hpp"

namespace keyway::admin {
namespace {

bool names_loopback(std::string_view host) {
  const std::optional<Peer> numeric = Peer::parse(host);
  return numeric ? numeric->is_loopback() : host.substr(0, host.find(':')) == "localhost";
}

bool is_from_proxy(std::string_view header) {
  return header == "forwarded" || header == "via" || header == "x-real-ip" ||
         header.starts_with("x-forwarded-");
}

}  // namespace

bool comes_from_this_host(const Peer& peer, std::string_view head) {
  std::istringstream lines(config::lower_case(head));
  std::string line;
  std::getline(lines, line);
  std::string host;
  std::string origin;
  bool is_own = peer.is_loopback();
  while (is_own && std::getline(lines, line) && !config::trim(line).empty()) {
    const std::size_t colon = std::min(line.find(':'), line.size() - 1);
    const std::string_view name = config::trim(std::string_view(line).substr(0, colon));
    const std::string_view value = config::trim(std::string_view(line).substr(colon + 1));
    if (name == "host") {
      host = value;
      is_own = names_loopback(value);
    } else if (name == "origin") {
      is_own = origin.empty() && !value.empty();
      origin = value;
    } else if (name == "sec-fetch-site") {
      is_own = value == "same-origin" || value == "none";
    } else {
      is_own = !is_from_proxy(name);
    }
  }
  return is_own && (origin.empty() || origin == "http://" + host);
}

}  // namespace keyway::admin
