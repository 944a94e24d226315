#include "routing/config/distributions.hpp"

namespace keyway::config {

std::string_view name_of(Distribution distribution) {
  return distribution_names[static_cast<std::size_t>(distribution)];
}

bool takes_hash(Distribution distribution) {
  return distribution == Distribution::ketama || distribution == Distribution::modula;
}

bool takes_salt(Distribution distribution) {
  return distribution == Distribution::rendezvous || follows_list_order(distribution);
}

bool takes_weights(Distribution distribution) {
  return distribution != Distribution::pymemcache && !follows_list_order(distribution);
}

bool follows_list_order(Distribution distribution) {
  return distribution == Distribution::ch3 || distribution == Distribution::jump ||
         distribution == Distribution::crc32;
}

std::string_view positional_hazard(Distribution distribution) {
  if (distribution == Distribution::modula) {
    return "adding, removing, renaming or reweighting a server can move most keys";
  }
  if (distribution == Distribution::crc32) {
    return "adding, removing or reordering servers can move most keys";
  }
  if (follows_list_order(distribution)) {
    return "reordering servers, or adding or removing one anywhere but at the end, can move most "
           "keys";
  }
  return {};
}

std::optional<std::string> default_server_name(Distribution distribution, const Address& address) {
  std::string host_and_port = address.host + ":" + std::to_string(address.port);
  const std::string& without_usual_port =
      address.port == default_port ? address.host : host_and_port;
  switch (distribution) {
    case Distribution::ketama:
    case Distribution::modula:
      return address.is_unix() ? address.path + ":" : without_usual_port;
    case Distribution::libmemcached:
      return address.is_unix() ? address.path : without_usual_port;
    case Distribution::pymemcache:
    case Distribution::dalli:
      return address.is_unix() ? address.path : host_and_port;
    case Distribution::spymemcached:
      // Java adds what a host name resolved to, and its versions print IPv6 differently.
      if (address.is_unix() || address.host.find_first_not_of("0123456789.") != std::string::npos) {
        return std::nullopt;
      }
      return host_and_port;
    case Distribution::rendezvous:
    case Distribution::ch3:
    case Distribution::jump:
    case Distribution::crc32:
      break;
  }
  return address.text();
}

}  // namespace keyway::config
