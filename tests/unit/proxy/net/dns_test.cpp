#include "proxy/net/dns.hpp"

#include <arpa/inet.h>
#include <doctest/doctest.h>
#include <nss.h>
#include <resolv.h>

#include <thread>

#include "common/file_descriptor.hpp"

namespace keyway {
namespace {

using namespace std::string_view_literals;

constexpr char service_size = 6;

/// As Consul does, it gives three addresses unless the question allows for a large answer, and does
/// not say that there are more.
std::string answer_of_consul(std::string_view question) {
  const std::size_t type_at = question.find('\0', NS_HFIXEDSZ) + 1;
  const std::size_t end = type_at + NS_QFIXEDSZ;
  const bool has_edns = question.size() > end;
  const char count = question[type_at + 1] != ns_t_a ? '\0' : has_edns ? service_size : '\3';
  std::string answer(question.substr(0, end));
  answer.replace(2, 10, {'\x81', '\x80', 0, 1, 0, count, 0, 0, 0, 0});
  for (char last = 1; last <= count; ++last) {
    answer.append("\xc0\x0c\0\1\0\1\0\0\0\0\0\4\x7f\0\0"sv).push_back(last);
  }
  return answer;
}

/// Until the socket is shut down.
void serve_as_consul(int socket) {
  for (std::array<char, NS_PACKETSZ> question{};;) {
    sockaddr peer{};
    socklen_t peer_size = sizeof peer;
    const ssize_t size = recvfrom(socket, question.data(), question.size(), 0, &peer, &peer_size);
    if (size <= 0) {
      return;
    }
    const std::string answer = answer_of_consul({question.data(), static_cast<std::size_t>(size)});
    sendto(socket, answer.data(), answer.size(), 0, &peer, peer_size);
  }
}

TEST_CASE("the system's resolver gets all the addresses of a pool from Consul") {
  const FileDescriptor socket(::socket(AF_INET, SOCK_DGRAM, 0));
  sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  REQUIRE(bind(socket.get(), reinterpret_cast<sockaddr*>(&address), size) == 0);
  REQUIRE(getsockname(socket.get(), reinterpret_cast<sockaddr*>(&address), &size) == 0);
  REQUIRE(__nss_configure_lookup("hosts", "files dns") == 0);
  const std::jthread consul(serve_as_consul, socket.get());

  Resolver::Answer answer;
  // Each thread has its own copy of resolv.conf.
  std::jthread([&] {
    res_init();
    _res.options &= ~(RES_USE_EDNS0 | RES_USEVC);
    _res.nscount = 1;
    _res.nsaddr_list[0] = address;
    answer = dns::look_up("cache.service.consul.", Resolver::Role::pool, {});
  }).join();
  shutdown(socket.get(), SHUT_RD);
  CHECK(answer.addresses.size() == service_size);
}

}  // namespace
}  // namespace keyway
