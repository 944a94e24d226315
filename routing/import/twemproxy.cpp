#include <array>

#include "common/protocol/tokens.hpp"
#include "routing/config/distributions.hpp"
#include "routing/config/numeric_host.hpp"
#include "routing/config/text.hpp"
#include "routing/import/conversion.hpp"
#include "routing/import/yaml.hpp"

namespace keyway::importing {
namespace {

using config::quote;
using config::trim;

constexpr std::uint32_t max_weight = 1'000'000;
constexpr config::Range any_count{.most = 1'000'000'000'000'000'000};
constexpr auto distributions = std::to_array<std::string_view>({"ketama", "modula", "random"});

/// Settings that only tune twemproxy, and what keyway does instead.
constexpr auto tuning = std::to_array<std::pair<std::string_view, std::string_view>>({
    {"backlog", "not carried over: the backlog is the system's largest"},
    {"preconnect", "not carried over: keyway decides when to connect"},
    {"tcpkeepalive", "not carried over: timeouts and probes find dead servers"},
    {"reuseport", "not carried over: one keyway uses every core, with \"threads\""},
    {"client_connections", "not carried over: limits.max_connections is for the whole process"},
    {"redis_db", "not carried over: it has no effect on memcached servers"},
    {"server_retry_timeout",
     "not carried over: a down server is probed, and returns as soon as it answers"},
});

/// Cuts `content` before its first space, or its last if it is a path, and returns what followed.
std::string_view cut_at_space(std::string_view& content) {
  const std::size_t space =
      std::min(content.starts_with('/') ? content.rfind(' ') : content.find(' '), content.size());
  const std::string_view rest = trim(content.substr(space));
  content = trim(content.substr(0, space));
  return rest;
}

/// A path, or `host:port`, where an IPv6 host has no brackets.
std::optional<config::Address> read_address(const Value& value, std::string_view written) {
  const std::size_t colon = written.rfind(':');
  // The C library takes `*` for no host, and gives twemproxy loopback for that.
  std::string address = written.starts_with("*:")
                            ? std::string("localhost").append(written.substr(1))
                            : config::with_full_ipv4(written);
  if (!written.starts_with('/') && !written.starts_with('[') && written.find(':') != colon) {
    address =
        std::string("[").append(written.substr(0, colon)).append("]").append(written.substr(colon));
  }
  const config::ParsedAddress parsed = config::parse_address(address);
  if (!parsed.error.empty()) {
    value.fail(parsed.error);
    return std::nullopt;
  }
  return parsed.address;
}

std::optional<config::Server> read_server(const Value& value) {
  if (!value.string()) {
    return std::nullopt;
  }
  std::string_view place = trim(value.text());
  const std::string_view name = cut_at_space(place);
  const std::size_t colon = place.rfind(':');
  const std::string_view digits = place.substr(colon + 1);
  place = place.substr(0, colon);
  config::Server server;
  server.weight = parse_number<std::uint32_t>(digits).value_or(0);
  const bool has_port = place.starts_with('/') || place.find(':') != std::string_view::npos;
  if (!has_port || server.weight == 0 || server.weight > max_weight) {
    value.reject(
        "host:port:weight or /path:weight, with a weight from 1 to 1000000 and then an optional "
        "name");
    return std::nullopt;
  }
  const std::optional<config::Address> address = read_address(value, place);
  if (!address) {
    return std::nullopt;
  }
  server.address = *address;
  server.name = name;
  if (name.empty() && value.text().ends_with(' ')) {
    value.fail(
        "ends in a space, so twemproxy hashes an empty name, which keyway cannot; remove the "
        "space, and this server's keys move");
  } else if (name.empty()) {
    // twemproxy hashes the address as it is written.
    server.name = address->port == config::default_port ? place.substr(0, place.rfind(':')) : place;
    server.name += address->is_unix() ? ":" : "";
  }
  return server;
}

Node write_server(const config::Server& server) {
  Node address = text(server.address.text());
  // The address is written in lower case, which may not be the name that was hashed.
  const bool is_named =
      server.name != default_server_name(config::Distribution::ketama,
                                         config::parse_address(address.text).address);
  if (!is_named && server.weight == 1) {
    return address;
  }
  Node node = object({{"address", address}});
  if (is_named) {
    add(node, "name", text(server.name));
  }
  if (server.weight != 1) {
    add(node, "weight", number(server.weight));
  }
  return node;
}

Node convert_servers(const Value& value) {
  std::vector<Node> servers;
  std::set<std::string> addresses;
  std::set<std::string> names;
  for (const Value& item : value.required().items()) {
    const std::optional<config::Server> server = read_server(item);
    if (!server) {
      continue;
    }
    if (!addresses.insert(server->address.text()).second) {
      item.fail(quote(server->address.text()) +
                " is in this pool twice; give one entry another address of that server, and its "
                "present name");
    } else if (!names.insert(server->name).second) {
      item.fail("duplicate server name " + quote(server->name));
    }
    servers.push_back(write_server(*server));
  }
  return list(std::move(servers));
}

/// twemproxy takes any count.
std::optional<std::int64_t> read_count(Conversion& conversion, const Value& value,
                                       std::int64_t most) {
  const std::optional<std::int64_t> count = value.integer(any_count);
  if (count > most) {
    conversion.note(value, "becomes " + std::to_string(most) + ", the most that keyway takes");
    return most;
  }
  return count;
}

void convert_placement(Object& settings, std::size_t servers, Node& pool) {
  const Value distribution = settings["distribution"];
  const std::string_view chosen =
      distributions[distribution.choice("distribution", distributions).value_or(0)];
  if (chosen == "random" && servers > 1) {
    distribution.fail(
        "keyway has no \"random\" distribution; no key has a place to keep, so change it to "
        "ketama");
  }
  add(pool, "distribution", text(chosen == "random" ? "ketama" : chosen));
  const std::optional<std::size_t> hash = settings["hash"].choice("hash", config::key_hash_names);
  add(pool, "hash", text(hash ? config::key_hash_names[*hash] : "fnv1a_64"));
  const Value tag = settings["hash_tag"];
  if (tag.text().size() == 2) {
    add(pool, "hash_tag", text(tag.text()));
  } else {
    tag.reject("two characters in quotes, such as \"{}\"");
  }
}

void convert_failure(Conversion& conversion, const Value& value, Object& settings, Node& pool) {
  const Value timeout = settings["timeout"];
  if (const auto milliseconds = read_count(conversion, timeout, timeout_range.most);
      milliseconds > 0) {
    add(pool, "timeout_ms", number(static_cast<double>(*milliseconds)));
    add(pool, "connect_timeout_ms", number(static_cast<double>(*milliseconds)));
  } else {
    conversion.note(value, "twemproxy waits for ever; keyway gives up after \"timeout_ms\", 500");
  }
  const Value eject = settings["auto_eject_hosts"];
  const bool ejects = eject.boolean().value_or(false);
  add(pool, "on_failure", text(ejects ? "rehash" : "error"));
  if (ejects) {
    conversion.note(
        eject,
        "a down server's keys go to other stand-ins than twemproxy's, and no other key moves");
  }
  const auto limit = read_count(conversion, settings["server_failure_limit"], 1000);
  if (ejects || limit) {
    // With 0, as with 1, the first failure ejects.
    const std::int64_t failures = std::max<std::int64_t>(limit.value_or(2), 1);
    add(pool, "health", object({{"failures", number(static_cast<double>(failures))}}));
  }
}

Node convert_pool(Conversion& conversion, const Value& value, Object& settings) {
  const Node servers = convert_servers(settings["servers"]);
  Node pool = object({{"servers", servers}});
  if (const Value password = settings["redis_auth"]) {
    password.fail("applies only to Redis; remove it");
  }
  convert_placement(settings, servers.children.size(), pool);
  convert_failure(conversion, value, settings, pool);
  const Value connections = settings["server_connections"];
  if (const auto count = connections.integer({.least = 1, .most = any_count.most}); count > 1) {
    add(pool, "connections", number(static_cast<double>(std::min<std::int64_t>(*count, 64))));
    conversion.note(connections, "keyway opens this many from each worker, and at most 64");
  }
  for (const auto& [key, difference] : tuning) {
    conversion.note(settings[key], difference);
  }
  return pool;
}

/// `taken` has the addresses of earlier pools.
std::vector<Node> convert_listen(Conversion& conversion, const Value& value,
                                 std::set<std::string>& taken) {
  if (!value.required().string()) {
    return {};
  }
  std::string_view place = trim(value.text());
  const std::string_view mode = place.starts_with('/') ? cut_at_space(place) : "";
  const std::optional<config::Address> address = read_address(value, place);
  if (!address) {
    return {};
  }
  std::vector<config::Address> addresses{*address};
  if (address->host == "::") {
    // twemproxy's socket takes IPv4 too, and keyway's does not.
    addresses.push_back({.host = "0.0.0.0", .port = address->port});
  }
  std::vector<Node> listeners;
  for (const config::Address& each : addresses) {
    if (!taken.insert(each.text()).second) {
      value.fail("another pool listens on " + quote(each.text()));
    }
    listeners.push_back(object({{"address", text(each.text())}}));
  }
  // To twemproxy, 0 means that none are given.
  const std::string_view digits = mode.substr(std::min(mode.find_first_not_of('0'), mode.size()));
  if (digits.size() > 3 || digits.find_first_not_of("01234567") != std::string_view::npos) {
    value.reject("a path and then octal permissions, such as 0660");
  } else if (!digits.empty()) {
    add(listeners.front(), "mode", text(mode));
  } else if (address->is_unix()) {
    conversion.note(value, "the socket's permissions will be 0700; set \"mode\" for others");
  }
  return listeners;
}

}  // namespace

Imported from_twemproxy(std::string_view bytes, const Options& options) {
  Conversion conversion(options);
  const std::optional<Value> root = conversion.read(bytes, parse_yaml);
  if (!root) {
    return conversion.finish();
  }
  std::vector<Node> listeners;
  std::set<std::string> taken;
  Node pools = object();
  bool has_redis = false;
  for (const Value& value : root->members()) {
    if (!value.is(Node::Kind::object)) {
      value.reject("a pool, with its settings indented below its name");
      continue;
    }
    Object settings(value);
    if (value.text() == anchor_mark && !settings["listen"]) {
      conversion.note(value, "has an anchor and no \"listen\", so it is taken for shared settings");
      continue;
    }
    if (settings["redis"].boolean().value_or(false)) {
      conversion.note(value, "is left out: keyway does not speak Redis, so keep twemproxy for it");
      has_redis = true;
      continue;
    }
    const std::string name = conversion.claim_name(value.key());
    if (name != value.key()) {
      conversion.note(value, "the pool is renamed " + quote(name));
    }
    for (Node& listener : convert_listen(conversion, settings["listen"], taken)) {
      add(listener, "route", text(name));
      listeners.push_back(std::move(listener));
    }
    add(pools, name, convert_pool(conversion, value, settings));
    settings.finish();
  }
  if (listeners.empty() && !conversion.has_errors()) {
    root->fail(has_redis ? "every pool is for Redis, which keyway does not speak"
                         : "there is no pool");
  }
  return conversion.finish(object({{"listen", list(std::move(listeners))}, {"pools", pools}}));
}

}  // namespace keyway::importing
