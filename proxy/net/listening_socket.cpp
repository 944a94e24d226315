#include "proxy/net/listening_socket.hpp"

#include <netinet/in.h>
#include <sys/stat.h>

#include <cerrno>
#include <stdexcept>
#include <system_error>

#include "proxy/net/endpoint.hpp"
#include "proxy/net/resolver.hpp"

namespace keyway {
namespace {

FileDescriptor new_socket(int family) {
  return FileDescriptor(::socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

/// No descriptor on failure, with the cause in errno.
FileDescriptor listen_on(const Endpoint& endpoint) {
  FileDescriptor socket = new_socket(endpoint.family());
  if (!socket) {
    return socket;
  }
  const int on = 1;
  setsockopt(socket.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
  if (endpoint.family() == AF_INET6) {
    // So that 0.0.0.0 and [::] can both be listed.
    setsockopt(socket.get(), IPPROTO_IPV6, IPV6_V6ONLY, &on, sizeof on);
  }
  if (::bind(socket.get(), endpoint.data(), endpoint.size) != 0 ||
      ::listen(socket.get(), SOMAXCONN) != 0) {
    return {};
  }
  return socket;
}

/// What a process that was killed leaves behind. Any other file, or a live socket, stays.
void remove_if_stale(const std::string& path, const Endpoint& endpoint) {
  struct stat status {};
  if (::lstat(path.c_str(), &status) == 0 && S_ISSOCK(status.st_mode) &&
      ::connect(new_socket(AF_UNIX).get(), endpoint.data(), endpoint.size) != 0 &&
      errno == ECONNREFUSED) {
    ::unlink(path.c_str());
  }
}

[[noreturn]] void fail(const config::Address& address, const std::string& cause) {
  throw std::runtime_error("cannot listen on " + address.text() + ": " + cause);
}

}  // namespace

std::vector<ListeningSocket> ListeningSocket::open(const config::Listener& listener) {
  const config::Address& address = listener.address;
  std::vector<ListeningSocket> sockets;
  if (address.is_unix()) {
    const Endpoint endpoint = Endpoint::local(address.path);
    remove_if_stale(address.path, endpoint);
    const mode_t usual_mask = ::umask(~listener.mode & 0777);
    FileDescriptor socket = listen_on(endpoint);
    ::umask(usual_mask);
    if (!socket) {
      fail(address, std::generic_category().message(errno));
    }
    sockets.emplace_back(std::move(socket), address.path);
    return sockets;
  }
  const Resolver::Answer answer = Resolver::system_lookup(address.host);
  std::string cause = answer.error;
  for (const std::string& host : answer.addresses) {
    const Endpoint endpoint = Endpoint::numeric(host, address.port).value_or(Endpoint{});
    if (FileDescriptor socket = listen_on(endpoint)) {
      sockets.emplace_back(std::move(socket));
      continue;
    }
    // `localhost` may name ::1 on a machine without IPv6.
    const bool absent = errno == EADDRNOTAVAIL || errno == EAFNOSUPPORT;
    cause = std::generic_category().message(errno);
    if (!absent) {
      fail(address, cause);
    }
  }
  if (sockets.empty()) {
    fail(address, cause);
  }
  return sockets;
}

ListeningSocket::~ListeningSocket() {
  if (descriptor_ && !path_.empty()) {
    ::unlink(path_.c_str());
  }
}

}  // namespace keyway
