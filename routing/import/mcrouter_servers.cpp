#include "routing/import/mcrouter_servers.hpp"

#include <algorithm>

#include "routing/config/text.hpp"

namespace keyway::importing {
namespace {

using config::quote;

bool means_tls(const Value& at, std::string_view security) {
  const bool is_tls = security == "ssl" || security == "fizz" || security == "ktls12";
  if (!is_tls && security != "plain") {
    at.fail("keyway does not speak " + quote(security) + R"(; use "ssl" or "plain")");
  }
  return is_tls;
}

/// The value of two settings that must agree, because keyway does not know which servers are near.
Value same_everywhere(const Value& within, const Value& across) {
  if (within.text() != across.text()) {
    (across ? across : within)
        .fail("keyway does not tell data centres apart; write this in each server's address");
  }
  return within;
}

}  // namespace

ServerReader::ServerReader(const PoolSettings& pool) : protocol_(pool.at("protocol")) {
  const Value forced =
      same_everywhere(pool.at("security_mech_within_dc"), pool.at("security_mech_cross_dc"));
  overrides_security_ = static_cast<bool>(forced);
  const Value security = forced ? forced : pool.at("security_mech");
  uses_tls_ = security ? means_tls(security, security.text())
                       : pool.at("use_ssl").boolean().value_or(false);
  const Value port =
      same_everywhere(pool.at("port_override_within_dc"), pool.at("port_override_cross_dc"));
  port_ = (port ? port : pool.at("port_override")).integer({1, 65535});
}

std::optional<AccessPoint> ServerReader::read(const Value& server) const {
  if (!server.string()) {
    return std::nullopt;
  }
  std::string_view rest = config::trim(server.text());
  const auto take_field = [&rest] {
    const std::string_view field =
        rest.substr(0, rest.find(':', rest.starts_with('[') ? rest.find(']') : 0));
    rest.remove_prefix(std::min(rest.size(), field.size() + 1));
    return field;
  };
  std::string address(take_field());
  if (address.starts_with('[') && address.ends_with(']') &&
      address.find(':') == std::string::npos) {
    address = address.substr(1, address.size() - 2);
  }
  const std::string_view port = take_field();
  const std::string_view protocol = take_field();
  const std::string_view security = take_field();
  // Only its own protocols are ever compressed.
  if (!rest.empty() && rest != "compressed" && rest != "notcompressed") {
    server.reject("host:port[:protocol[:security[:compression]]]");
  }
  const std::string_view spoken = protocol.empty() ? protocol_.text() : protocol;
  if (!spoken.empty() && config::lower_case(spoken) != "ascii") {
    (protocol.empty() ? protocol_ : server)
        .fail("keyway does not speak " + quote(spoken) + "; use the server's ascii port");
  }
  if (port_ && address != "unix") {
    address.append(":").append(std::to_string(*port_));
  } else if (!port.empty()) {
    address.append(":").append(port);
  }
  const config::ParsedAddress parsed = config::parse_address(address);
  if (!parsed.error.empty()) {
    server.fail(parsed.error);
    return std::nullopt;
  }
  const bool uses_tls =
      security.empty() || overrides_security_ ? uses_tls_ : means_tls(server, security);
  if (uses_tls && parsed.address.is_unix()) {
    server.fail(R"(mcrouter cannot use TLS on a Unix socket; give this server "plain")");
  }
  return AccessPoint{parsed.address.text(), uses_tls};
}

}  // namespace keyway::importing
