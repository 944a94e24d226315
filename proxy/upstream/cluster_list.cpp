#include "proxy/upstream/cluster_list.hpp"

#include <algorithm>

#include "common/log.hpp"
#include "common/protocol/server/command_lines.hpp"
#include "common/protocol/tokens.hpp"
#include "routing/config/text.hpp"

namespace keyway {
namespace {

/// With room for the empty ones.
constexpr std::size_t most_cluster_lines = 16;

std::string excerpt_of(std::string_view line) {
  return '"' + log::printable(line.substr(0, 80)) + '"';
}

std::optional<ClusterList::Node> parse_node(std::string_view word) {
  const std::size_t first = word.find('|');
  const std::size_t last = word.rfind('|');
  const auto port = parse_number<std::uint16_t>(word.substr(last + 1));
  if (std::ranges::count(word, '|') != 2 || !port || *port == 0) {
    return std::nullopt;
  }
  const std::string_view host = word.substr(0, first);
  const std::string_view ip = word.substr(first + 1, last - first - 1);
  const config::ParsedAddress named = config::parse_address(host.empty() ? ip : host, *port);
  const config::ParsedAddress numeric = config::parse_address(ip.empty() ? host : ip, *port);
  // An endpoint has no say in which of this host's Unix sockets are dialled.
  if (named.address.port != port || numeric.address.port != port) {
    return std::nullopt;
  }
  return ClusterList::Node{named.address, numeric.address};
}

}  // namespace

ClusterList parse_cluster_list(std::string_view version, std::string_view nodes) {
  const auto number = parse_number<std::uint64_t>(config::trim(version));
  if (!number) {
    return {.error = "its list starts with " + excerpt_of(version) + ", which is no version"};
  }
  ClusterList list{.version = *number};
  Tokens words(nodes);
  for (std::string_view word = words.next(); !word.empty(); word = words.next()) {
    const std::optional<ClusterList::Node> node = parse_node(word);
    if (!node) {
      return {.error = "its list has " + excerpt_of(word) + ", which is not host|ip|port"};
    }
    list.nodes.push_back(*node);
  }
  list.error = list.nodes.empty() ? "its list is empty" : "";
  return list;
}

Async<ClusterList> ask_cluster_list(const ServerSettings& endpoint, Dialer& dialer,
                                    Scheduler& scheduler, Background& background) {
  const config::Upstream& upstream = endpoint.upstream;
  LineChannel channel(endpoint, dialer, scheduler, background);
  bool logs_in = upstream.auth && upstream.protocol != Protocol::binary;
  if (logs_in) {
    server_wire::write_login(upstream.auth->user, upstream.auth->password, channel.output());
  }
  channel.send("config get cluster\r\n");
  std::vector<std::string> lines;
  for (std::size_t count = 0; count < most_cluster_lines; ++count) {
    co_await channel.await_line(upstream.connect_timeout + upstream.timeout);
    const std::optional<std::string_view> line = channel.take_line();
    if (!line) {
      co_return ClusterList{.error = channel.fault()};
    }
    if (std::exchange(logs_in, false) && *line == "STORED") {
      continue;
    }
    if (lines.empty() && !line->starts_with("CONFIG cluster ")) {
      co_return ClusterList{.error = "it answers `config get cluster` with " + excerpt_of(*line)};
    }
    if (*line == "END" && lines.size() <= 3) {
      lines.resize(3);
      co_return parse_cluster_list(lines[1], lines[2]);
    }
    if (!line->empty()) {
      lines.emplace_back(*line);
    }
  }
  co_return ClusterList{.error = "its list has too many lines"};
}

}  // namespace keyway
