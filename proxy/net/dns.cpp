#include "proxy/net/dns.hpp"

#include <resolv.h>

#include <algorithm>
#include <utility>

#include "proxy/net/dns_question.hpp"

namespace keyway::dns {
namespace {

using Answer = Resolver::Answer;
using Role = Resolver::Role;

bool is_ipv6(const std::string& address) {
  return address.find(':') != std::string::npos;
}

std::string whole(const std::string& name) {
  return name.ends_with('.') ? name : name + '.';
}

/// Over UDP, Consul gives three records at random, and does not say that it has more.
Answer ask_for_all(const std::string& name, Records records, const config::Dns& settings) {
  Answer answer = ask(name, records, Way::tcp, settings);
  if (answer.has_failed()) {
    answer = ask(name, records, Way::udp, settings);
    answer.may_be_partial = true;
  }
  return answer;
}

/// The system's TCP has no timeout. But Consul also gives all that fit to a question with EDNS.
Answer ask_system_for_all(const std::string& name, bool only_ipv4) {
  if ((_res.options & RES_INIT) == 0) {
    res_init();
  }
  const auto usual = std::exchange(_res.options, _res.options | RES_USE_EDNS0);
  Answer answer = Resolver::system_lookup(name, only_ipv4);
  _res.options = usual;
  return answer;
}

Answer addresses_of(const std::string& name, Records records, Role role,
                    const config::Dns& settings) {
  if (settings.servers.empty()) {
    // It knows every source of nsswitch.conf.
    const auto ask_system = role == Role::pool ? ask_system_for_all : Resolver::system_lookup;
    return ask_system(name, records == Records::ipv4);
  }
  return role == Role::pool ? ask_for_all(name, records, settings)
                            : ask(name, records, Way::udp, settings);
}

/// A lookup succeeds if either of its two questions does, so a lack of IPv4 addresses is checked.
Answer with_ipv4(Answer found, const std::string& name, Role role, const config::Dns& settings) {
  const std::string& owner = found.canonical_name.empty() ? name : found.canonical_name;
  Answer ipv4 = addresses_of(whole(owner), Records::ipv4, role, settings);
  if (ipv4.has_failed() && ask(name, Records::addresses, Way::hosts_file, {}).addresses.empty()) {
    return {.error = "the question for its IPv4 addresses failed: " + ipv4.error};
  }
  found.addresses.insert(found.addresses.begin(), ipv4.addresses.begin(), ipv4.addresses.end());
  found.may_be_partial = found.may_be_partial || ipv4.may_be_partial;
  return found;
}

}  // namespace

Answer look_up(const std::string& name, Role role, const config::Dns& settings) {
  if (name.starts_with(srv_prefix)) {
    return ask_for_all(name.substr(srv_prefix.size()), Records::services, settings);
  }
  if (role == Role::target) {
    // The file's names have no dot at the end.
    if (Answer listed = ask(name, Records::addresses, Way::hosts_file, {});
        !listed.addresses.empty()) {
      return listed;
    }
  }
  Answer found =
      addresses_of(role == Role::target ? whole(name) : name, Records::addresses, role, settings);
  if (!found.addresses.empty() && std::ranges::all_of(found.addresses, is_ipv6)) {
    return with_ipv4(std::move(found), name, role, settings);
  }
  return found;
}

}  // namespace keyway::dns
