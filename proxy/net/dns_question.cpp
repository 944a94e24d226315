#include "proxy/net/dns_question.hpp"

#include <ares.h>
#include <arpa/nameser.h>
#include <poll.h>

#include <map>

#include "proxy/net/endpoint.hpp"

namespace keyway::dns {
namespace {

/// What c-ares waits for on each of its sockets, as poll's events.
using Sockets = std::map<ares_socket_t, short>;
using Channel = std::unique_ptr<ares_channeldata, decltype(&ares_destroy)>;

/// Each further try waits twice as long.
constexpr int first_timeout_ms = 1000;
constexpr int tries = 2;
constexpr int most_dots = 15;

/// Whether a name is tried as it is before the search domains, as resolv.conf says, or after them.
enum class Order : std::uint8_t { usual, domains_first };

struct Outcome {
  int status = ARES_SUCCESS;
  Resolver::Answer answer;
};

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

void on_socket(void* target, ares_socket_t socket, int reads, int writes) {
  Sockets& sockets = *static_cast<Sockets*>(target);
  if (reads == 0 && writes == 0) {
    sockets.erase(socket);
  } else {
    sockets[socket] = static_cast<short>(POLLIN | (writes != 0 ? POLLOUT : 0));
  }
}

int open_channel(const config::Dns& settings, Way way, Order order, Sockets& sockets,
                 Channel& channel) {
  static const int library_status = ares_library_init(ARES_LIB_INIT_ALL);
  std::string sources = way == Way::hosts_file ? "f" : "fb";
  ares_options options{.flags = ARES_FLAG_USEVC,
                       .timeout = first_timeout_ms,
                       .tries = tries,
                       .ndots = most_dots,
                       .lookups = sources.data(),
                       .sock_state_cb = on_socket,
                       .sock_state_cb_data = &sockets};
  const int chosen = ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_LOOKUPS |
                     ARES_OPT_SOCK_STATE_CB | (way == Way::tcp ? ARES_OPT_FLAGS : 0) |
                     (order == Order::domains_first ? ARES_OPT_NDOTS : 0);
  ares_channel opened = nullptr;
  const int status = library_status != ARES_SUCCESS ? library_status
                                                    : ares_init_options(&opened, &options, chosen);
  channel.reset(opened);
  if (status != ARES_SUCCESS || settings.servers.empty()) {
    return status;
  }
  const std::string servers = numeric_servers(settings);
  return servers.empty() ? ARES_ECONNREFUSED : ares_set_servers_ports_csv(opened, servers.c_str());
}

/// Returns when the channel has no question left.
void await_answers(ares_channel channel, const Sockets& sockets) {
  for (timeval wait{}; ares_timeout(channel, nullptr, &wait) != nullptr;) {
    std::vector<pollfd> watched;
    watched.reserve(sockets.size());
    for (const auto& [socket, events] : sockets) {
      watched.push_back({socket, events});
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
  Outcome& outcome = *static_cast<Outcome*>(target);
  outcome.status = status;
  const std::unique_ptr<ares_addrinfo, decltype(&ares_freeaddrinfo)> owner(found,
                                                                           ares_freeaddrinfo);
  if (found == nullptr) {
    return;
  }
  outcome.answer.canonical_name = found->name != nullptr ? found->name : "";
  // Either family may have answered first. A server is likelier to listen on IPv4.
  for (const int family : {AF_INET, AF_INET6}) {
    for (const ares_addrinfo_node* each = found->nodes; each != nullptr; each = each->ai_next) {
      if (each->ai_family == family) {
        outcome.answer.add(numeric_host(each->ai_addr, each->ai_addrlen));
      }
    }
  }
}

void add_service(Resolver::Answer& answer, const std::string& host, std::uint16_t port) {
  // A target of "." says that there is no such service, and is no address.
  const config::ParsedAddress parsed = config::parse_address(host + ":" + std::to_string(port));
  if (parsed.error.empty() && !parsed.address.is_unix()) {
    answer.add(parsed.address.text());
  }
}

// c-ares 1.28 brought the calls that take records, and deprecated those that take bytes.
#if ARES_VERSION >= 0x011c00

void on_services(void* target, ares_status_t status, std::size_t /*timeouts*/,
                 const ares_dns_record_t* reply) {
  Outcome& outcome = *static_cast<Outcome*>(target);
  outcome.status = status;
  const std::size_t count =
      status == ARES_SUCCESS ? ares_dns_record_rr_cnt(reply, ARES_SECTION_ANSWER) : 0;
  for (std::size_t index = 0; index < count; ++index) {
    const ares_dns_rr_t* record = ares_dns_record_rr_get_const(reply, ARES_SECTION_ANSWER, index);
    if (const char* host = ares_dns_rr_get_str(record, ARES_RR_SRV_TARGET);
        host != nullptr && ares_dns_rr_get_type(record) == ARES_REC_TYPE_SRV) {
      add_service(outcome.answer, host, ares_dns_rr_get_u16(record, ARES_RR_SRV_PORT));
    }
  }
}

void search_services(ares_channel channel, const std::string& name, Outcome& outcome) {
  ares_dns_record_t* question = nullptr;
  outcome.status =
      ares_dns_record_create(&question, 0, ARES_FLAG_RD, ARES_OPCODE_QUERY, ARES_RCODE_NOERROR);
  const std::unique_ptr<ares_dns_record_t, decltype(&ares_dns_record_destroy)> owner(
      question, ares_dns_record_destroy);
  if (outcome.status == ARES_SUCCESS) {
    outcome.status =
        ares_dns_record_query_add(question, name.c_str(), ARES_REC_TYPE_SRV, ARES_CLASS_IN);
  }
  if (outcome.status == ARES_SUCCESS) {
    ares_search_dnsrec(channel, question, on_services, &outcome);
  }
}

#else

void on_services(void* target, int status, int /*timeouts*/, unsigned char* bytes, int size) {
  Outcome& outcome = *static_cast<Outcome*>(target);
  ares_srv_reply* found = nullptr;
  outcome.status = status == ARES_SUCCESS ? ares_parse_srv_reply(bytes, size, &found) : status;
  const std::unique_ptr<ares_srv_reply, decltype(&ares_free_data)> owner(found, ares_free_data);
  for (const ares_srv_reply* each = found; each != nullptr; each = each->next) {
    add_service(outcome.answer, each->host, each->port);
  }
}

void search_services(ares_channel channel, const std::string& name, Outcome& outcome) {
  ares_search(channel, name.c_str(), ns_c_in, ns_t_srv, on_services, &outcome);
}

#endif

Outcome search(const std::string& name, Records records, Way way, Order order,
               const config::Dns& settings) {
  Outcome outcome;
  Sockets sockets;
  Channel channel(nullptr, ares_destroy);
  if (const int status = open_channel(settings, way, order, sockets, channel);
      status != ARES_SUCCESS) {
    return {.status = status};
  }
  if (records == Records::services) {
    search_services(channel.get(), name, outcome);
  } else {
    const ares_addrinfo_hints hints{.ai_flags = ARES_AI_NOSORT,
                                    .ai_family = records == Records::ipv4 ? AF_INET : AF_UNSPEC,
                                    .ai_socktype = SOCK_STREAM};
    ares_getaddrinfo(channel.get(), name.c_str(), nullptr, &hints, on_addresses, &outcome);
  }
  await_answers(channel.get(), sockets);
  channel.reset();
  return outcome;
}

/// Older versions of c-ares report all three as the first.
bool is_refusal(int status) {
  return status == ARES_ECONNREFUSED || status == ARES_EREFUSED || status == ARES_ESERVFAIL;
}

}  // namespace

Resolver::Answer ask(const std::string& name, Records records, Way way,
                     const config::Dns& settings) {
  Outcome outcome = search(name, records, way, Order::usual, settings);
  // If a server refuses the bare name, the system goes on to the search domains, and c-ares not.
  if (is_refusal(outcome.status) && way != Way::hosts_file && !name.ends_with('.')) {
    outcome = search(name, records, way, Order::domains_first, settings);
  }
  if (outcome.answer.addresses.empty()) {
    const int status = outcome.status == ARES_SUCCESS ? ARES_ENODATA : outcome.status;
    return {.error = ares_strerror(status),
            .has_no_record = status == ARES_ENODATA || status == ARES_ENOTFOUND};
  }
  return outcome.answer;
}

}  // namespace keyway::dns
