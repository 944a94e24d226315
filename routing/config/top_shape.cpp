#include <algorithm>
#include <array>
#include <charconv>
#include <sstream>

#include "routing/config/route_reader.hpp"
#include "routing/config/shapes.hpp"
#include "routing/config/text.hpp"

namespace keyway::config {
namespace {

using namespace setting;

constexpr auto on_overflow_names = std::to_array<Words>({"hold", "flush", "serve"});
constexpr auto failed_reads_names = std::to_array<Words>({"error", "miss"});
constexpr auto client_cert_names = std::to_array<Words>({"required", "optional"});
constexpr auto tls_version_names = std::to_array<Words>({"1.2", "1.3"});

Setting declare_failed_reads(FailedReads& answer) {
  return choice("failed_reads", answer, "answer", failed_reads_names,
                "The answer to a read that fails. A listener's overrides the top level's.");
}

Setting declare_list_keys(bool& allowed) {
  return flag("list_keys", allowed,
              "Whether clients may list keys. By default only where they need not authenticate.");
}

/// Its digits are octal, quoted or not, as for chmod.
Setting declare_mode(Listener& listener) {
  const auto read = [&listener](const Reading& in) {
    const Words digits = trim(in.value.text());
    const auto [end, error] = std::from_chars(digits.begin(), digits.end(), listener.mode, 8);
    if (error != std::errc{} || end != digits.end() || listener.mode > 0777) {
      in.value.reject("octal permissions such as \"0660\"");
    }
    if (in.value && listener.address.port != 0) {
      in.value.fail("applies only to a Unix socket");
    }
  };
  Setting mode =
      custom("mode", R"("type": ["string", "integer"], "pattern": "^0*[0-7]{1,3}$|\\$\\{.+\\}")",
             "A Unix socket's permissions, in octal digits.", read);
  const std::string octal =
      (std::ostringstream() << std::oct << std::showbase << listener.mode).str();
  mode.json = '"' + octal + '"';
  mode.shown = {{.key = "mode", .value = octal}};
  return std::move(mode).hidden_if(!listener.address.is_unix());
}

Shape declare_listener_tls(ListenerTls& tls) {
  const auto needs_authorities = [&tls](const Reading& in) {
    if (in.value && tls.client_ca.empty()) {
      in.value.fail("needs \"client_ca\"");
    }
  };
  return {"listener_tls",
          {filled_text("cert", tls.cert, "The certificate chain, as a PEM file.").required(),
           filled_text("key", tls.key, "Its unencrypted key, as a PEM file.").required(),
           filled_text("client_ca", tls.client_ca,
                       "Admit only clients with a certificate from these authorities."),
           choice("client_cert", tls.client_cert, "rule", client_cert_names,
                  "With optional, a client that shows no certificate is admitted too.")
               .then(needs_authorities),
           choice("min_version", tls.min_version, "version", tls_version_names,
                  "The oldest version of TLS that a client may use."),
           filled_text("ciphers", tls.ciphers, "The ciphers of TLS 1.2, as an OpenSSL list.")},
          R"("dependentRequired": {"client_cert": ["client_ca"]})"};
}

Setting declare_listen(std::vector<Listener>& listeners) {
  const Address usual{.host = "127.0.0.1", .port = default_port};
  const auto read = [&listeners, usual](const Reading& in) {
    if (!in.value) {
      listeners = {{.address = usual}};
      return;
    }
    std::set<std::string> addresses;
    for (const Value& item :
         in.value.is(Node::Kind::list) ? in.value.items() : std::vector{in.value}) {
      Listener& listener = listeners.emplace_back();
      read_addressed(item, declare_listener(listener), listener.address, in.routes);
      if (listener.address != Address{} && !addresses.insert(listener.address.text()).second) {
        item.fail("duplicate listener " + quote(listener.address.text()));
      }
    }
  };
  const std::string one = R"({"if": {"type": "object"}, "then": {"$ref": "#/$defs/listener"},
                              "else": {"$ref": "#/$defs/address"}})";
  Setting listen = custom("listen",
                          R"("if": {"type": "array"}, "then": {"minItems": 1, "items": )" + one +
                              R"(}, "else": )" + one,
                          "Where clients connect: a listener, or a list of them.", read);
  listen.json = '"' + usual.text() + '"';
  listen.inner = blank(declare_listener);
  return listen;
}

/// Pools, or routes, by the names that the file gives them.
Setting declare_named(Words name, const std::string& kind, Words sentence, Setting::Read read) {
  return custom(name,
                R"("type": "object", "propertyNames": {"minLength": 1, "not": {"const": "local"}},
                   "additionalProperties": {"$ref": "#/$defs/)" +
                    kind + "\"}",
                sentence, std::move(read));
}

Setting declare_pools(std::map<std::string, Pool>& pools) {
  Setting made = declare_named(
      "pools", "pool", "Pools of memcached servers, by name.", [&pools](const Reading& in) {
        for (const Value& member : in.value.members()) {
          Object keys(member);
          declare_pool(pools[std::string(member.key())]).read(keys, in.routes);
          in.routes.add_pool(member);
        }
      });
  made.inner = blank(declare_pool);
  return made;
}

/// Gives the file a root if it names none, and that to each listener without a route of its own.
void settle_root(const Value& given, Config& config) {
  const auto has_route = [](const Listener& listener) { return listener.route != nullptr; };
  if (!given && config.pools.size() <= 1) {
    config.route = std::make_shared<const Route>(
        config.pools.empty() ? Route::to_store(given.path())
                             : Route::to_pool(given.path(), config.pools.begin()->first));
  } else if (!given && !config.listeners.empty() &&
             std::ranges::all_of(config.listeners, has_route)) {
    config.route = config.listeners.front().route;
  } else if (!given) {
    given.fail("is required when there are several pools");
  }
  for (Listener& listener : config.listeners) {
    listener.route = has_route(listener) ? listener.route : config.route;
  }
}

Setting declare_admin(Address& target, const std::vector<Listener>& listeners) {
  Setting admin = address("admin", target, "The HTTP address of metrics and the status page.",
                          default_admin_port);
  admin.read = [&target, &listeners, read = admin.read](const Reading& in) {
    if (const std::string word = lower_case(trim(in.value.text()));
        word == "off" || word == "false") {
      in.value.fail("leave it out to have no admin port");
      return;
    }
    read(in);
    if (target.is_unix()) {
      in.value.reject("a host and port");
    } else if (target != Address{} &&
               std::ranges::count(listeners, target, &Listener::address) != 0) {
      in.value.fail(quote(target.text()) + " is already a listener");
    }
  };
  return admin;
}

Shape declare_local(Local& local) {
  return {"local",
          {mebibytes("memory_mb", local.memory_bytes, "The store's memory."),
           flag("delete_hold", local.delete_hold,
                "Accept a time on delete, during which add and replace fail."),
           flag("evict", local.evict, "If false, a full store refuses new items."),
           filled_text("file", local.file, "Where the store is kept over a clean stop.")}};
}

Shape declare_dns(Dns& dns) {
  constexpr std::uint16_t dns_port = 53;
  const auto read = [&dns](const Reading& in) {
    for (const Value& item : in.value.items()) {
      if (dns.servers.emplace_back(item.address(dns_port).value_or(Address{})).is_unix()) {
        item.reject("a host and port");
      }
    }
  };
  Setting servers =
      custom("servers", R"("type": "array", "minItems": 1, "items": {"$ref": "#/$defs/address"})",
             "The DNS servers to ask, in place of the system's.", read);
  for (const Address& server : dns.servers) {
    servers.shown.push_back(
        {.key = "servers[" + std::to_string(servers.shown.size()) + "]", .value = server.text()});
  }
  return {"dns", {std::move(servers)}};
}

Shape declare_limits(Limits& limits) {
  const auto fit_values = [&limits](const Reading& in) {
    if (in.value && limits.buffer_bytes < limits.max_value_bytes) {
      in.value.fail("is too small for one value of max_value_bytes");
    }
    // One value on its way in and one on its way out must always fit.
    limits.buffer_bytes = std::max(limits.buffer_bytes, 3 * limits.max_value_bytes);
  };
  return {"limits",
          {whole("max_value_bytes", limits.max_value_bytes, {1024, 1 << 30}, "The largest value."),
           whole("max_connections", limits.max_connections, {1, 10'000'000}, "Clients at a time."),
           mebibytes("buffer_mb", limits.buffer_bytes,
                     "All data in transit. It is at least three times the largest value.")
               .then(fit_values),
           whole("idle_timeout_s", limits.idle_timeout, {0, 31'536'000},
                 "Close a client that is idle for this long. 0 is off.")}};
}

Shape declare_journal(Journal& journal) {
  return {"journal",
          {mebibytes("memory_mb", journal.memory_bytes, "Memory for the keys, for the process."),
           choice("on_overflow", journal.on_overflow, "policy", on_overflow_names,
                  "A server whose missed writes are not all known is kept out, flushed, or used."),
           flag("share", journal.share,
                "Keep the promises together with other keyways, through items on the servers."),
           filled_text("dir", journal.dir, "Where the journal is kept across restarts.")}};
}

}  // namespace

void read_addressed(const Value& item, const Shape& shape, Address& target, RouteReader& routes) {
  if (item.is(Node::Kind::object)) {
    Object keys(item);
    shape.read(keys, routes);
  } else {
    target = item.address().value_or(Address{});
  }
}

Shape declare_listener(Listener& listener) {
  const auto tls = [](ListenerTls& target) {
    return object("tls", target, declare_listener_tls, "Serve TLS.");
  };
  return {"listener",
          {address("address", listener.address, "Where to listen.").required().hidden_if(true),
           child("route", listener.route, "This listener's own route, in place of the root."),
           declare_mode(listener),
           optional(listener.failed_reads, declare_failed_reads).without_default(),
           optional(listener.list_keys, declare_list_keys).without_default(),
           flag("allow_own_keys", listener.allow_own_keys,
                "Let keys that begin with keyway: reach pools, for clients that are keyways.")
               .hidden_if(!listener.allow_own_keys),
           filled_text("auth_file", listener.auth_file,
                       "Admit only the users of this file: lines of user:password."),
           optional(listener.tls, tls)}};
}

Shape declare_top(Config& config) {
  const auto read_routes = [&config](const Reading& in) {
    config.routes = in.routes.read_named(in.value.members());
  };
  const auto threads = [](std::size_t& count) {
    return whole("threads", count, {1, 256}, "Workers. The default is the usable cores, up to 4.");
  };
  return {"top",
          {declare_pools(config.pools),
           declare_named("routes", "route", "Reusable routes, by name.", read_routes),
           declare_listen(config.listeners),
           child("route", config.route,
                 "The root route. The default is the only pool, or the store if there is none.")
               .then([&config](const Reading& in) { settle_root(in.value, config); }),
           optional(config.admin,
                    [&config](Address& at) { return declare_admin(at, config.listeners); }),
           flag("watch", config.monitoring.watch,
                "Whether the admin port shows live requests, and any whole key, on loopback."),
           whole("slow_ms", config.monitoring.slow, {0, hour_ms},
                 "Log the requests that take longer. 0 is off."),
           text("prefix_delimiter", config.monitoring.prefix_delimiter,
                "What ends a key's prefix. If it is given, a masked key shows its prefix.")
               .then([&config](const Reading& in) {
                 config.monitoring.shows_prefixes = static_cast<bool>(in.value);
               }),
           optional(config.threads, threads).without_default(),
           object("local", config.local, declare_local, "keyway's own store."),
           object("limits", config.limits, declare_limits, "Bounds on clients and their data."),
           flag("flush_all", config.flush_all, "Whether clients may flush."),
           optional(config.list_keys, declare_list_keys).without_default(),
           declare_failed_reads(config.failed_reads),
           object("journal", config.journal, declare_journal, "The writes that servers missed."),
           object("dns", config.dns, declare_dns, "How the names of servers are looked up."),
           custom("$schema", R"("type": "string")", "For editors. keyway ignores it.",
                  [](const Reading& in) { in.value.string(); })}};
}

}  // namespace keyway::config
