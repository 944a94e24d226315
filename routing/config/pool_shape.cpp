#include <algorithm>
#include <array>
#include <set>

#include "routing/config/discover.hpp"
#include "routing/config/distributions.hpp"
#include "routing/config/hashing_shape.hpp"
#include "routing/config/shapes.hpp"
#include "routing/config/text.hpp"

namespace keyway::config {
namespace {

using namespace setting;

constexpr auto protocol_names = std::to_array<Words>({"meta", "binary", "text"});
constexpr auto on_failure_names = std::to_array<Words>({"error", "rehash"});
constexpr std::size_t max_servers = 10'000;
constexpr std::int64_t day_s = 86'400;

Shape declare_health(Health& health) {
  return {
      "health",
      {whole("failures", health.failures, {1, 1000},
             "Separate stalls after which a server is down."),
       whole("probe_ms", health.probe, {1, hour_ms},
             "The first pause between probes of a down server."),
       whole("drain_ms", health.drain, {1, hour_ms},
             "How long a connection may owe the answer to a write that timed out."),
       whole("grace_ms", health.grace, {0, hour_ms},
             "After such a connection is reset, how long the server must answer first."),
       whole("steady_ms", health.steady, {0, hour_ms},
             "How long a server that keeps stalling must answer promptly. 0 never asks that.")}};
}

Shape declare_pool_tls(PoolTls& tls) {
  const auto needed_by = [](Words other) {
    return [other](const Reading& in) { in.siblings[other] ? in.value.required() : in.value; };
  };
  return {"pool_tls",
          {filled_text("ca", tls.ca, "The authorities to trust. The default is the system's."),
           filled_text("cert", tls.cert, "A client certificate.").then(needed_by("key")),
           filled_text("key", tls.key, "Its unencrypted key.").then(needed_by("cert")),
           filled_text("server_name", tls.server_name,
                       "The name that certificates must have. The default is each server's host."),
           flag("verify", tls.verify, "False checks neither chain nor name.")},
          R"("dependentRequired": {"cert": ["key"], "key": ["cert"]})"};
}

Shape declare_login(Login& login) {
  const auto is_one_word = [&login](const Reading& in) {
    if (login.user.find_first_of(Words(" \r\n\0", 4)) != std::string::npos) {
      in.value.fail("must be one word");
    }
  };
  return {"login",
          {filled_text("user", login.user, "One word.").required().then(is_one_word),
           filled_text("password_file", login.password_file, "Holds the password on one line.")
               .required()}};
}

Setting declare_auth(Login& login) {
  Setting auth = object("auth", login, declare_login, "Log in on each connection.");
  auth.read = [read = auth.read](const Reading& in) {
    if (in.value.is(Node::Kind::object)) {
      read(in);
    } else {
      // What stands there may be the password, so it is not repeated.
      in.value.fail(R"(must be an object with "user" and "password_file")");
    }
  };
  return auth;
}

/// False if its address is wrong.
bool read_server(const Value& item, Distribution distribution, Server& server,
                 RouteReader& routes) {
  Shape shape = declare_server(server);
  Setting& weight = *std::ranges::find(shape.settings, "weight", &Setting::name);
  weight = std::move(weight).then([&](const Reading& in) {
    if (server.weight != 1 && !takes_weights(distribution)) {
      in.value.fail(
          "the distribution " + quote(name_of(distribution)) + " has no weights" +
          (distribution == Distribution::ch3 ? R"( for servers; give the pool "weights")" : ""));
    }
  });
  read_addressed(item, shape, server.address, routes);
  if (server.address != Address{} && server.name.empty()) {
    const std::optional<std::string> usual = default_server_name(distribution, server.address);
    if (!usual) {
      item.fail(
          R"(needs the "name" that Java prints for its address, such as "cache-1/10.0.0.1:11211")");
    }
    server.name = usual.value_or(server.address.text());
  }
  return server.address != Address{};
}

Setting declare_servers(Pool& pool) {
  const auto read = [&pool](const Reading& in) {
    std::set<std::string> addresses;
    std::set<std::string> names;
    for (const Value& item : in.value.items()) {
      Server server;
      if (!read_server(item, pool.distribution, server, in.routes)) {
        continue;
      }
      if (!addresses.insert(server.address.text()).second) {
        item.fail("duplicate server " + quote(server.address.text()));
      } else if (!names.insert(server.name).second) {
        item.fail("duplicate server name " + quote(server.name));
      }
      pool.servers.push_back(std::move(server));
    }
    if (pool.servers.size() > max_servers) {
      in.value.fail("a pool has at most " + std::to_string(max_servers) + " servers");
    }
  };
  Setting servers = custom("servers",
                           R"("type": "array", "minItems": 1, "items": {"if": {"type": "object"},
      "then": {"$ref": "#/$defs/server"}, "else": {"$ref": "#/$defs/address"}}, "maxItems": )" +
                               std::to_string(max_servers),
                           "Addresses, or objects with a name and a weight.", read);
  servers.inner = blank(declare_server);
  return servers;
}

Setting declare_discover(Discover& discover) {
  // For its schema, and to be shown as an address is.
  Setting made = address("discover", discover.address,
                         "What lists the servers: a DNS name, srv:NAME or cluster:HOST:PORT.");
  made.shown.front().value = discover.text();
  made.read = [&discover](const Reading& in) {
    const std::optional<std::string> text = in.value.string();
    if (const std::string error = text ? parse_discover(*text, discover) : ""; !error.empty()) {
      in.value.fail(error);
    }
  };
  return made;
}

void check_discover(const Reading& in, const Pool& pool) {
  const bool listed = static_cast<bool>(in.siblings["servers"]);
  if (in.siblings.whole().is(Node::Kind::object) && listed == static_cast<bool>(in.value)) {
    in.siblings.whole().fail(R"(a pool needs one of "servers" and "discover")" +
                             std::string(listed ? ", not both" : ""));
  }
  if (pool.discover && pool.discover->address.is_unix()) {
    in.value.reject("a DNS name");
  }
}

Setting discovery_period(Pool& pool, Words name, seconds Discover::*period, Range range,
                         Words sentence) {
  return optional(
             pool.discover,
             [=](Discover& discover) { return whole(name, discover.*period, range, sentence); })
      .then([](const Reading& in) {
        if (in.value && !in.siblings["discover"]) {
          in.value.fail("applies only to a pool with \"discover\"");
        }
      });
}

Setting declare_protocol(Upstream& upstream) {
  Setting protocol =
      choice("protocol", upstream.protocol, "protocol", protocol_names,
             "What keyway speaks. Without it: meta, or text to a server that lacks meta.");
  if (upstream.protocol == Protocol::meta && !upstream.falls_back_to_text) {
    protocol.shown.front().value += " only";
  }
  return std::move(protocol).without_default().then(
      [&upstream](const Reading& in) { upstream.falls_back_to_text = !in.value; });
}

}  // namespace

Shape declare_server(Server& server) {
  return {"server",
          {address("address", server.address, "Where the server listens.").required(),
           filled_text("name", server.name,
                       "The identity that placement uses. Keep it to move a server, not its keys.")
               .hidden_if(true),
           whole("weight", server.weight, {1, 1'000'000}, "Its share of keys."),
           flag("drain", server.drain, "It keeps its place, gets no requests, and is journaled.")
               .hidden_if(!server.drain)}};
}

Shape declare_pool(Pool& pool) {
  Upstream& upstream = pool.upstream;
  const auto check_hash = [&pool](const Reading& in) {
    // A distribution that is misspelt has had its error.
    const Value given = in.siblings["distribution"];
    if (in.value && !takes_hash(pool.distribution) &&
        (!given || lower_case(trim(given.text())) == name_of(pool.distribution))) {
      in.value.fail(R"(applies only to the distributions "ketama" and "modula")");
    }
  };
  const auto tls = [](PoolTls& target) {
    return object("tls", target, declare_pool_tls, "Speak TLS. {} takes every default.");
  };
  Settings settings{
      choice("distribution", pool.distribution, "distribution", distribution_names,
             "How keys are placed: keyway's own way, or another router's or client's."),
      declare_servers(pool),
      optional(pool.discover, declare_discover).then([&pool](const Reading& in) {
        check_discover(in, pool);
      }),
      discovery_period(pool, "refresh_s", &Discover::refresh, {1, day_s},
                       "How often the list of servers is asked for."),
      discovery_period(pool, "forget_s", &Discover::forget, {0, day_s},
                       "How long a server that left the list counts as a down server."),
      choice("hash", pool.hash, "hash", key_hash_names,
             "twemproxy's key hash, for the distributions ketama and modula.")
          .then(check_hash)
          .hidden_if(!takes_hash(pool.distribution))};
  std::ranges::move(declare_hashing(pool, [&pool] { return pool.servers.size(); }),
                    std::back_inserter(settings));
  settings.insert(
      settings.end(),
      {flag("keep_routing_prefix", pool.keep_routing_prefix,
            "For servers that are routers: a key's /region/cluster/ is sent, but not hashed.")
           .hidden_if(!pool.keep_routing_prefix),
       choice("on_failure", pool.on_failure, "policy", on_failure_names,
              "A down server's keys fail, or go to other servers, which is the default unless a "
              "route covers for the pool.")
           .without_default()
           .then(
               [&pool](const Reading& in) { pool.names_on_failure = static_cast<bool>(in.value); }),
       conditional_writes(pool.conditional_writes),
       whole("resize_s", pool.resize, {0, day_s},
             "After its servers change, how long a miss is filled from the key's former server."),
       declare_protocol(upstream),
       whole("timeout_ms", upstream.timeout, {1, hour_ms},
             "The wait for a reply while no bytes move on its connection.")
           .then([&upstream](const Reading& in) { upstream.is_hasty = !in.value; }),
       whole("total_timeout_ms", upstream.total_timeout, {0, hour_ms},
             "The longest wait for a reply. 0 is ten times timeout_ms.")
           .then([&upstream](const Reading& in) {
             if (upstream.longest_wait() < upstream.timeout) {
               in.value.reject("0, or at least timeout_ms");
             }
           }),
       whole("connect_timeout_ms", upstream.connect_timeout, {1, hour_ms},
             "How long a connection may take to open."),
       whole("connections", upstream.connections, {1, 64}, "To each server from each worker."),
       object("health", upstream.health, declare_health, "When a server counts as down, and up."),
       optional(upstream.tls, tls), optional(upstream.auth, declare_auth)});
  return {"pool", std::move(settings),
          R"("oneOf": [{"required": ["servers"]}, {"required": ["discover"]}], "dependentRequired":
         {"refresh_s": ["discover"], "forget_s": ["discover"], "hash": ["distribution"]})"};
}

}  // namespace keyway::config
