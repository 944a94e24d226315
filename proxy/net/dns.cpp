#include "proxy/net/dns.hpp"

#include <ares.h>
#include <arpa/nameser.h>
#include <poll.h>

#include <algorithm>
#include <array>

#include "proxy/net/endpoint.hpp"

namespace keyway::dns {
namespace {

using Answer = Resolver::Answer;
using Channel = std::unique_ptr<ares_channeldata, decltype(&ares_destroy)>;

/// Each further try waits twice as long.
constexpr int first_timeout_ms = 1000;
constexpr int tries = 2;
constexpr int most_dots = 15;

/// Whether a name is tried as it is before the search domains, as resolv.conf says, or after them.
enum class Order : std::uint8_t { usual, domains_first };

/// In c-ares's spelling. Their own names are the system's to resolve.
std::string numeric_servers(const config::Dns& settings) {
  std::string list;
  for (const config::Address& server : settings.servers) {
    for (const std::string& host : Resolver::system_lookup(server.host).addresses) {
      list.append(list.empty() ? 0 : 1, ',');
      list += config::Address{.host = host, .port = server.port}.text();
    }
  }
  return list;
}

int open_channel(const config::Dns& settings, Order order, Channel& channel) {
  static const int library_status = ares_library_init(ARES_LIB_INIT_ALL);
  std::string file_then_servers = "fb";
  ares_options options{.timeout = first_timeout_ms,
                       .tries = tries,
                       .ndots = most_dots,
                       .lookups = file_then_servers.data()};
  ares_channel opened = nullptr;
  const int status =
      library_status != ARES_SUCCESS
          ? library_status
          : ares_init_options(&opened, &options,
                              ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_LOOKUPS |
                                  (order == Order::domains_first ? ARES_OPT_NDOTS : 0));
  channel.reset(opened);
  if (status != ARES_SUCCESS || settings.servers.empty()) {
    return status;
  }
  const std::string servers = numeric_servers(settings);
  return servers.empty() ? ARES_ECONNREFUSED : ares_set_servers_ports_csv(opened, servers.c_str());
}

/// Returns when the channel has no question left.
void await_answers(ares_channel channel) {
  for (timeval wait{}; ares_timeout(channel, nullptr, &wait) != nullptr;) {
    std::array<ares_socket_t, ARES_GETSOCK_MAXNUM> sockets{};
    const auto wanted =
        static_cast<unsigned>(ares_getsock(channel, sockets.data(), sockets.size()));
    std::vector<pollfd> watched;
    for (std::size_t index = 0; index < sockets.size(); ++index) {
      const bool writes = (wanted >> (index + sockets.size()) & 1U) != 0;
      if (writes || (wanted >> index & 1U) != 0) {
        watched.push_back({sockets[index], static_cast<short>(POLLIN | (writes ? POLLOUT : 0))});
      }
    }
    ::poll(watched.data(), watched.size(),
           static_cast<int>(wait.tv_sec * 1000 + wait.tv_usec / 1000 + 1));
    for (const pollfd& each : watched) {
      ares_process_fd(channel, (each.revents & ~POLLOUT) != 0 ? each.fd : ARES_SOCKET_BAD,
                      (each.revents & POLLOUT) != 0 ? each.fd : ARES_SOCKET_BAD);
    }
    ares_process_fd(channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
  }
}

void on_addresses(void* target, int status, int /*timeouts*/, ares_addrinfo* found) {
  Answer& answer = *static_cast<Answer*>(target);
  const std::unique_ptr<ares_addrinfo, decltype(&ares_freeaddrinfo)> owner(found,
                                                                           ares_freeaddrinfo);
  for (const ares_addrinfo_node* each = found != nullptr ? found->nodes : nullptr; each != nullptr;
       each = each->ai_next) {
    answer.add(numeric_host(each->ai_addr, each->ai_addrlen));
  }
  answer.error = ares_strerror(status == ARES_SUCCESS ? ARES_ENODATA : status);
}

void on_services(void* target, int status, int /*timeouts*/, unsigned char* bytes, int size) {
  Answer& answer = *static_cast<Answer*>(target);
  ares_srv_reply* found = nullptr;
  if (status == ARES_SUCCESS) {
    status = ares_parse_srv_reply(bytes, size, &found);
  }
  const std::unique_ptr<ares_srv_reply, decltype(&ares_free_data)> owner(found, ares_free_data);
  for (const ares_srv_reply* each = found; each != nullptr; each = each->next) {
    // A target of "." says that there is no such service, and is no address.
    const config::ParsedAddress parsed =
        config::parse_address(std::string(each->host) + ":" + std::to_string(each->port));
    if (parsed.error.empty() && !parsed.address.is_unix()) {
      answer.add(parsed.address.text());
    }
  }
  answer.error = ares_strerror(status == ARES_SUCCESS ? ARES_ENODATA : status);
}

Answer ask(const std::string& name, const config::Dns& settings, Order order) {
  const bool is_srv = name.starts_with(srv_prefix);
  Answer answer;
  Channel channel(nullptr, ares_destroy);
  if (const int status = open_channel(settings, order, channel); status != ARES_SUCCESS) {
    return {.error = ares_strerror(status)};
  }
  if (is_srv) {
    ares_search(channel.get(), name.substr(srv_prefix.size()).c_str(), ns_c_in, ns_t_srv,
                on_services, &answer);
  } else {
    const ares_addrinfo_hints hints{.ai_flags = ARES_AI_NOSORT, .ai_socktype = SOCK_STREAM};
    ares_getaddrinfo(channel.get(), name.c_str(), nullptr, &hints, on_addresses, &answer);
  }
  await_answers(channel.get());
  channel.reset();
  // Either family may have answered first. A server is likelier to listen on IPv4.
  std::ranges::stable_sort(answer.addresses, {}, [is_srv](const std::string& each) {
    return !is_srv && each.find(':') != std::string::npos;
  });
  return answer;
}

}  // namespace

Resolver::Answer look_up(const std::string& name, const config::Dns& settings) {
  if (!name.starts_with(srv_prefix) && settings.servers.empty()) {
    return Resolver::system_lookup(name);  // It knows every source of nsswitch.conf.
  }
  const Answer answer = ask(name, settings, Order::usual);
  // If a server refuses the bare name, the system goes on to the search domains, and c-ares not.
  const bool is_refused =
      answer.addresses.empty() && answer.error == ares_strerror(ARES_ECONNREFUSED);
  return is_refused ? ask(name, settings, Order::domains_first) : answer;
}

}  // namespace keyway::dns
