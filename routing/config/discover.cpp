#include "routing/config/discover.hpp"

#include <algorithm>
#include <array>

#include "routing/config/text.hpp"

namespace keyway::config {
namespace {

using Source = Discover::Source;

struct Scheme {
  std::string_view prefix;
  Source source;
};

/// keyway's own come first. The others are Grafana's.
constexpr auto schemes = std::to_array<Scheme>({{"srv:", Source::srv},
                                                {"cluster:", Source::cluster},
                                                {"dnssrv+", Source::srv},
                                                {"dnssrvnoa+", Source::srv},
                                                {"dns+", Source::addresses}});

bool has_scheme(std::string_view text, const Scheme& scheme) {
  if (!lower_case(text).starts_with(scheme.prefix)) {
    return false;
  }
  // `srv:11211` is a host of that name, with its port.
  return trim(text.substr(scheme.prefix.size())).find_first_not_of("0123456789") !=
         std::string_view::npos;
}

}  // namespace

std::string Discover::text() const {
  if (source == Source::srv) {
    return "srv:" + lower_case(address.host);
  }
  return (source == Source::cluster ? "cluster:" : "") + address.text();
}

std::string parse_discover(std::string_view text, Discover& discover) {
  text = trim(text);
  const auto* scheme =
      std::ranges::find_if(schemes, [text](const Scheme& each) { return has_scheme(text, each); });
  if (scheme != schemes.end()) {
    text.remove_prefix(scheme->prefix.size());
    discover.source = scheme->source;
  }
  const bool is_srv = discover.source == Source::srv;
  const ParsedAddress parsed = parse_address(text, is_srv ? 0 : default_port);
  discover.address = parsed.address;
  if (parsed.error.empty() && is_srv && parsed.address.port != 0) {
    return "SRV records have their own ports, so the name takes none";
  }
  return parsed.error;
}

}  // namespace keyway::config
