#include "proxy/net/peer.hpp"

#include <arpa/inet.h>
#include <netinet/in.h>

#include <cstring>

#include "common/protocol/key.hpp"
#include "common/protocol/tokens.hpp"
#include "proxy/net/endpoint.hpp"

namespace keyway {
namespace {

constexpr std::string_view any_process = "unix";
constexpr std::string_view process_lead = "pid:";

Peer peer_at(const Endpoint& endpoint) {
  Peer peer;
  if (endpoint.family() == AF_INET) {
    const auto* four = reinterpret_cast<const sockaddr_in*>(endpoint.data());
    peer = {.number = ntohs(four->sin_port), .family = Peer::Family::ipv4};
    std::memcpy(peer.address.data(), &four->sin_addr, sizeof four->sin_addr);
  } else if (endpoint.family() == AF_INET6) {
    // An IPv4 client of a listener for both families has its address in the last four bytes.
    const auto* six = reinterpret_cast<const sockaddr_in6*>(endpoint.data());
    const bool mapped = IN6_IS_ADDR_V4MAPPED(&six->sin6_addr);
    const std::size_t skipped = mapped ? sizeof(in6_addr) - sizeof(in_addr) : 0;
    peer = {.number = ntohs(six->sin6_port),
            .family = mapped ? Peer::Family::ipv4 : Peer::Family::ipv6};
    std::memcpy(peer.address.data(), &six->sin6_addr.s6_addr[skipped], sizeof(in6_addr) - skipped);
  }
  return peer;
}

}  // namespace

Peer Peer::of_socket(int socket) {
  Endpoint endpoint{.size = sizeof endpoint.storage};
  if (getpeername(socket, reinterpret_cast<sockaddr*>(&endpoint.storage), &endpoint.size) != 0) {
    return {};
  }
  if (endpoint.family() != AF_UNIX) {
    return peer_at(endpoint);
  }
  ucred credentials{};
  socklen_t size = sizeof credentials;
  getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &credentials, &size);
  return {.number = static_cast<std::uint32_t>(credentials.pid), .family = Family::local};
}

Peer Peer::own_end_of(int socket) {
  Endpoint endpoint{.size = sizeof endpoint.storage};
  getsockname(socket, reinterpret_cast<sockaddr*>(&endpoint.storage), &endpoint.size);
  return peer_at(endpoint);
}

std::optional<Peer> Peer::parse(std::string_view text) {
  if (text == any_process) {
    return Peer{.family = Family::local};
  }
  if (text.starts_with(process_lead)) {
    const auto process = parse_number<std::uint32_t>(text.substr(process_lead.size()));
    return process ? std::optional(Peer{.number = *process, .family = Family::local})
                   : std::nullopt;
  }
  std::optional<std::uint16_t> port = 0;
  if (const std::size_t colon = text.rfind(':');
      colon != std::string_view::npos && (colon == text.find(':') || text[colon - 1] == ']')) {
    port = parse_number<std::uint16_t>(text.substr(colon + 1));
    text = text.substr(0, colon);
  }
  if (text.starts_with('[') && text.ends_with(']')) {
    text = text.substr(1, text.size() - 2);
  }
  const std::optional<Endpoint> endpoint =
      port ? Endpoint::numeric(std::string(text), *port) : std::nullopt;
  return endpoint ? std::optional(peer_at(*endpoint)) : std::nullopt;
}

std::string Peer::text() const {
  if (family == Family::unknown) {
    return "unknown";
  }
  if (family == Family::local) {
    return number == 0 ? std::string(any_process)
                       : std::string(process_lead) + std::to_string(number);
  }
  const bool is_six = family == Family::ipv6;
  std::array<char, INET6_ADDRSTRLEN> digits{};
  std::string host =
      inet_ntop(is_six ? AF_INET6 : AF_INET, address.data(), digits.data(), digits.size());
  if (number == 0) {
    return host;
  }
  return (is_six ? '[' + host + ']' : host) + ':' + std::to_string(number);
}

bool Peer::is_loopback() const {
  return (family == Family::ipv4 && address[0] == IN_LOOPBACKNET) ||
         (family == Family::ipv6 &&
          std::memcmp(address.data(), &in6addr_loopback, address.size()) == 0);
}

std::uint64_t Peer::hash() const {
  constexpr std::uint64_t odd = 0x9e3779b97f4a7c15;
  return hash_bytes({reinterpret_cast<const char*>(address.data()), address.size()}) + number * odd;
}

}  // namespace keyway
