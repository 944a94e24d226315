#include "proxy/control/systemd.hpp"

#include <fcntl.h>
#include <netdb.h>
#include <sys/un.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <filesystem>
#include <stdexcept>
#include <system_error>

#include "common/log.hpp"
#include "common/protocol/tokens.hpp"
#include "proxy/net/endpoint.hpp"
#include "proxy/net/resolver.hpp"
#include "proxy/security/secrets.hpp"
#include "routing/config/text.hpp"
#include "routing/config/variables.hpp"

namespace keyway::systemd {
namespace {

constexpr int first_passed_descriptor = 3;
constexpr std::size_t path_offset = offsetof(sockaddr_un, sun_path);
/// For a manager whose queue is full. The control thread accepts no client meanwhile.
constexpr timeval send_patience{.tv_sec = 1};

void notify(const std::string& state) {
  const std::string name = config::process_environment("NOTIFY_SOCKET").value_or("");
  if (name.empty()) {
    return;
  }
  const auto fail = [&](const std::string& cause) {
    log::warning("cannot notify NOTIFY_SOCKET " + config::quote(name) + ": " + cause);
  };
  sockaddr_un address{.sun_family = AF_UNIX};
  if (name.size() > sizeof address.sun_path || (name.front() != '/' && name.front() != '@')) {
    fail("it is neither the absolute path nor the @name of a Unix socket");
    return;
  }
  name.copy(address.sun_path, name.size());
  if (name.front() == '@') {
    address.sun_path[0] = '\0';
  }
  const FileDescriptor socket(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (!socket ||
      setsockopt(socket.get(), SOL_SOCKET, SO_SNDTIMEO, &send_patience, sizeof send_patience) !=
          0 ||
      ::sendto(socket.get(), state.data(), state.size(), MSG_NOSIGNAL,
               reinterpret_cast<const sockaddr*>(&address),
               static_cast<socklen_t>(path_offset + name.size())) < 0) {
    fail(std::generic_category().message(errno));
  }
}

std::uint16_t passed_count() {
  const std::optional<std::string> text = config::process_environment("LISTEN_FDS");
  if (!text) {
    return 0;
  }
  if (config::process_environment("LISTEN_PID") != std::to_string(getpid())) {
    log::warning("LISTEN_FDS is ignored: LISTEN_PID names another process, as it does under -d");
    return 0;
  }
  const std::optional<std::uint16_t> count = parse_number<std::uint16_t>(*text);
  if (!count) {
    throw std::runtime_error("LISTEN_FDS must be a count of sockets, not " + config::quote(*text));
  }
  return *count;
}

bool has_option(int socket, int name, int expected) {
  int value = 0;
  socklen_t size = sizeof value;
  return getsockopt(socket, SOL_SOCKET, name, &value, &size) == 0 && value == expected;
}

/// Empty unless it is IPv4, IPv6 or Unix. An abstract name starts with `@`.
config::Address address_of(const Endpoint& endpoint) {
  if (endpoint.family() == AF_UNIX) {
    std::string path(reinterpret_cast<const sockaddr_un*>(endpoint.data())->sun_path,
                     endpoint.size - path_offset);
    if (path.starts_with('\0')) {
      path.front() = '@';
    }
    return {.path = path.substr(0, path.find('\0'))};
  }
  std::array<char, NI_MAXHOST> host{};
  std::array<char, NI_MAXSERV> port{};
  if (getnameinfo(endpoint.data(), endpoint.size, host.data(), host.size(), port.data(),
                  port.size(), NI_NUMERICHOST | NI_NUMERICSERV) != 0) {
    return {};
  }
  return {.host = host.data(), .port = static_cast<std::uint16_t>(std::stoi(port.data()))};
}

/// `listed` may be a host name, another spelling of an IPv6 address, or a path through a link.
bool covers(const config::Address& listed, const config::Address& bound) {
  if (listed == bound) {
    return true;
  }
  if (listed.port != bound.port) {
    return false;
  }
  if (listed.is_unix()) {
    std::error_code error;
    const std::filesystem::path path = std::filesystem::canonical(listed.path, error);
    return !error && path == std::filesystem::canonical(bound.path, error);
  }
  return std::ranges::count(Resolver::system_lookup(listed.host).addresses, bound.host) != 0;
}

}  // namespace

void notify_ready(std::string_view status) {
  notify("READY=1\nSTATUS=" + std::string(status));
}

void notify_reloading() {
  // On Linux this is CLOCK_MONOTONIC, which the manager compares with when it sent its signal.
  const auto now = std::chrono::steady_clock::now().time_since_epoch();
  notify("RELOADING=1\nMONOTONIC_USEC=" + std::to_string(now / std::chrono::microseconds(1)));
}

void notify_stopping() {
  notify("STOPPING=1\nSTATUS=stopping");
}

PassedSockets::PassedSockets() {
  const int count = passed_count();
  for (int index = 0; index < count; ++index) {
    passed_.push_back(inspect(first_passed_descriptor + index));
  }
}

PassedSockets::PassedSockets(std::vector<Passed> earlier) : passed_(std::move(earlier)) {
  for (Passed& passed : passed_) {
    passed.descriptor = duplicate(passed.descriptor).release();
  }
}

PassedSockets::Passed PassedSockets::inspect(int descriptor) {
  Endpoint endpoint{.size = sizeof endpoint.storage};
  const bool listens =
      has_option(descriptor, SO_TYPE, SOCK_STREAM) && has_option(descriptor, SO_ACCEPTCONN, 1) &&
      getsockname(descriptor, reinterpret_cast<sockaddr*>(&endpoint.storage), &endpoint.size) == 0;
  config::Address address = listens ? address_of(endpoint) : config::Address{};
  if (address == config::Address{}) {
    throw std::runtime_error("the passed descriptor " + std::to_string(descriptor) +
                             " is no listening TCP or Unix stream socket; a socket unit needs "
                             "ListenStream= and Accept=no");
  }
  fcntl(descriptor, F_SETFD, FD_CLOEXEC);
  fcntl(descriptor, F_SETFL, fcntl(descriptor, F_GETFL) | O_NONBLOCK);
  return {.descriptor = descriptor,
          .address = std::move(address),
          .is_local = endpoint.family() == AF_UNIX || endpoint.is_loopback()};
}

std::shared_ptr<const config::Config> PassedSockets::replace_default_listener(
    std::shared_ptr<const config::Config> config) const {
  const config::Address usual{.host = "127.0.0.1", .port = config::default_port};
  const config::Listener& model = config->listeners.front();
  if (config->listeners.size() != 1 || model.address != usual ||
      std::ranges::all_of(passed_, [&](const Passed& each) { return each.address == usual; })) {
    return config;
  }
  auto replaced = std::make_shared<config::Config>(*config);
  replaced->listeners.clear();
  for (const Passed& passed : passed_) {
    replaced->listeners.emplace_back(model).address = passed.address;
    if (admits_anyone(model) && !passed.is_local) {
      log::warning("the passed socket " + passed.address.text() +
                   " is not on loopback and has neither authentication nor client certificates");
    }
  }
  return replaced;
}

std::vector<std::vector<ListeningSocket>> PassedSockets::assign(const config::Config& config,
                                                                const Open& open) const {
  const std::vector<config::Listener>& listeners = config.listeners;
  std::vector<std::vector<ListeningSocket>> sockets(listeners.size());
  for (const Passed& passed : passed_) {
    const auto fits = [&](const config::Listener& listener) {
      return covers(listener.address, passed.address);
    };
    const auto found = std::ranges::find_if(listeners, fits);
    if (found == listeners.end() || std::any_of(found + 1, listeners.end(), fits)) {
      throw std::runtime_error("the passed socket " + passed.address.text() +
                               " is the address of " +
                               (found == listeners.end() ? "no listener" : "several listeners") +
                               "; list it once in \"listen\", or take it out of the socket unit");
    }
    // It has no path, because its file is the manager's and outlives this process.
    sockets[found - listeners.begin()].emplace_back(FileDescriptor(passed.descriptor));
  }
  for (std::size_t index = 0; index < listeners.size(); ++index) {
    if (sockets[index].empty()) {
      sockets[index] = open(listeners[index]);
    }
  }
  return sockets;
}

}  // namespace keyway::systemd
