#include "proxy/admin/provenance.hpp"

#include <linux/inet_diag.h>
#include <linux/netlink.h>
#include <linux/sock_diag.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include <algorithm>
#include <cstring>
#include <sstream>
#include <string>

#include "common/file_descriptor.hpp"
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

std::optional<uid_t> user_behind(int socket) {
  const Peer theirs = Peer::of_socket(socket);
  const Peer ours = Peer::own_end_of(socket);
  struct {
    nlmsghdr head;
    inet_diag_req_v2 body;
  } question{{.nlmsg_len = sizeof question,
              .nlmsg_type = SOCK_DIAG_BY_FAMILY,
              .nlmsg_flags = NLM_F_REQUEST},
             {.sdiag_family = theirs.family == Peer::Family::ipv4 ? __u8{AF_INET} : __u8{AF_INET6},
              .sdiag_protocol = IPPROTO_TCP,
              .id = {.idiag_sport = htons(static_cast<std::uint16_t>(theirs.number)),
                     .idiag_dport = htons(static_cast<std::uint16_t>(ours.number)),
                     .idiag_cookie = {INET_DIAG_NOCOOKIE, INET_DIAG_NOCOOKIE}}}};
  std::memcpy(question.body.id.idiag_src, theirs.address.data(), theirs.address.size());
  std::memcpy(question.body.id.idiag_dst, ours.address.data(), ours.address.size());
  struct {
    nlmsghdr head;
    inet_diag_msg body;
  } answer{};
  const FileDescriptor system(::socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG));
  ::send(system.get(), &question, sizeof question, 0);
  ::recv(system.get(), &answer, sizeof answer, MSG_DONTWAIT);
  // A socket that has been closed shows as root's.
  const bool is_known =
      answer.head.nlmsg_type == SOCK_DIAG_BY_FAMILY && answer.body.idiag_state == TCP_ESTABLISHED;
  return is_known ? std::optional(answer.body.idiag_uid) : std::nullopt;
}

}  // namespace keyway::admin
