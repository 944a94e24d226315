#include "proxy/stats/traffic_statistics.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "proxy/runtime/runtime.hpp"
#include "proxy/stats/traffic_reports.hpp"

namespace keyway {
namespace {

constexpr std::size_t most_hot_keys = 32;
constexpr std::size_t most_prefixes = 64;
constexpr std::size_t most_connections = 10'000;
constexpr std::string_view no_prefix = "(none)";

/// memcached's words, in the order of `insight::Activity`.
constexpr auto state_names = std::to_array<std::string_view>(
    {"conn_waiting", "conn_nread", "conn_parse_cmd", "conn_mwrite"});

std::string share_text(double share) {
  std::array<char, 8> digits{};
  return {digits.data(),
          std::to_chars(digits.begin(), digits.end(), share, std::chars_format::fixed, 3).ptr};
}

/// Without its delimiter. A prefix cannot pass for the lack of one.
std::string prefix_name(std::string_view prefix, std::string_view delimiter) {
  if (prefix.empty()) {
    return std::string(no_prefix);
  }
  const std::string word = as_word(
      prefix.substr(0, prefix.size() - (prefix.ends_with(delimiter) ? delimiter.size() : 0)));
  return word == no_prefix ? "\\x28" + word.substr(1) : word;
}

std::string listener_text(const config::Address& address) {
  if (address.is_unix()) {
    return "unix:" + as_word(address.path);
  }
  return (address.host.find(':') != std::string::npos ? "tcp6:" : "tcp:") + as_word(address.text());
}

void add_connection(Lines& lines, const insight::ClientReport& client,
                    const config::Address& listener, Time now) {
  const std::string stem = std::to_string(client.origin.descriptor) + ':';
  const Peer& peer = client.origin.peer;
  if (listener.is_unix()) {
    lines.add(stem + "addr", listener_text(listener));
    lines.add(stem + "pid", peer.number);
  } else {
    lines.add(stem + "addr", (peer.family == Peer::Family::ipv6 ? "tcp6:" : "tcp:") + peer.text());
  }
  lines.add(stem + "listen_addr", listener_text(listener));
  lines.add(stem + "state", state_names[static_cast<std::size_t>(client.activity)]);
  const Duration silence = now - std::min(client.last_read, now);
  lines.add(stem + "secs_since_last_cmd", silence / std::chrono::seconds{1});
  lines.add(stem + "requests", client.requests);
  lines.add(stem + "bytes_read", client.bytes_read);
  lines.add(stem + "bytes_written", client.bytes_written);
}

}  // namespace

void add_hot_keys(Lines& lines, Runtime& runtime, const insight::Viewer& viewer, Time now) {
  for (const BusyKey& hot : hottest(runtime, most_hot_keys, viewer, now)) {
    lines.add(as_word(hot.key), std::llround(hot.reads_per_second + hot.writes_per_second));
  }
}

void add_largest_values(Lines& lines, Runtime& runtime, const insight::Viewer& viewer) {
  for (const insight::SizedKey& large : runtime.insight.largest(viewer)) {
    lines.add(as_word(large.key.view()), large.size);
  }
}

void add_prefixes(Lines& lines, Runtime& runtime, const insight::Viewer& viewer, Time now) {
  const std::string delimiter = runtime.plan.get()->config->monitoring.prefix_delimiter;
  std::vector<insight::Ranked<Key>> prefixes = runtime.insight.prefixes(viewer, now);
  prefixes.resize(std::min(prefixes.size(), most_prefixes));
  for (const auto& [prefix, recent, total] : prefixes) {
    const std::string stem = prefix_name(prefix.view(), delimiter) + ':';
    lines.add(stem + "requests", std::llround(total.requests));
    lines.add(stem + "requests_per_second", std::llround(recent.requests));
    lines.add(stem + "hits", std::llround(total.hits));
    lines.add(stem + "misses", std::llround(total.misses));
    lines.add(stem + "hit_rate", share_text(total.hits / std::max(total.hits + total.misses, 1.0)));
    lines.add(stem + "bytes", std::llround(total.bytes));
    lines.add(stem + "errors", std::llround(total.errors));
  }
}

void add_connections(Lines& lines, Runtime& runtime, const insight::Viewer& viewer, Time now) {
  const std::shared_ptr<const config::Config> config = runtime.plan.get()->config;
  for (const insight::Origin& socket : runtime.listening.get()) {
    if (!viewer.sees(socket.listener)) {
      continue;
    }
    const std::string stem = std::to_string(socket.descriptor) + ':';
    lines.add(stem + "addr", listener_text(config->listeners[socket.listener].address));
    lines.add(stem + "state", "conn_listening");
    lines.add(stem + "secs_since_last_cmd", unix_seconds(now) - unix_seconds(runtime.started));
  }
  std::vector<insight::ClientReport> clients = runtime.insight.clients(viewer);
  clients.resize(std::min(clients.size(), most_connections));
  for (const insight::ClientReport& client : clients) {
    add_connection(lines, client, config->listeners[client.origin.listener].address, now);
  }
}

}  // namespace keyway
