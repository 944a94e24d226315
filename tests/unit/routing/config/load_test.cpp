#include "routing/config/load.hpp"
#include "routing/config/route.hpp"

#include <doctest/doctest.h>

#include "routing/config/text.hpp"

namespace keyway::config {
namespace {

using namespace std::literals;

std::shared_ptr<const Config> valid(std::string_view text, Overrides flags = {}) {
  const auto environment = [](const std::string& name) -> std::optional<std::string> {
    const std::map<std::string, std::string> variables{
        {"COUNT", " 7\r"}, {"EMPTY", ""}, {"ODD", "\"${COUNT}"}, {"NO", "False"}};
    return variables.contains(name) ? std::optional(variables.at(name)) : std::nullopt;
  };
  const LoadedConfig loaded = load_text(text, {std::move(flags), environment});
  REQUIRE_MESSAGE(loaded.errors.empty(), loaded.errors.front());
  return loaded.config;
}

/// What a named route's member holds, in the unit of its key.
std::string setting_of(const RoutePtr& route, std::string_view key) {
  const auto found = std::ranges::find(route->shown, key, &Shown::key);
  REQUIRE_MESSAGE(found != route->shown.end(), key);
  return found->value;
}

std::string outline(const RoutePtr& route) {
  std::string text(route->is(config::Role::pool) ? route->pool : route->type.name);
  for (const RoutePtr& child : route->children) {
    text.append("(").append(outline(child)).append(")");
  }
  return text;
}

TEST_CASE("an empty object is the standalone cache") {
  const auto config = valid("{}");
  REQUIRE(config->listeners.size() == 1);
  CHECK(config->listeners[0].address.text() == "127.0.0.1:11211");
  CHECK(outline(config->listeners[0].route) == "local");
  CHECK(config->local.memory_bytes == 64 * mebibyte);
  CHECK_FALSE(config->threads.has_value());
}

TEST_CASE("every setting reaches its field") {
  const auto config = valid(R"({
    "$schema": "keyway.schema.json", "threads": 3, "flush_all": false, "failed_reads": "miss",
    "listen": ["[::1]:1", {"address": "unix:/a", "mode": "0660", "route": "local"},
               {"address": "/b", "mode": 640, "failed_reads": "error"}],
    "local": {"memory_mb": 5, "delete_hold": true, "evict": false},
    "limits": {"max_value_bytes": 2048, "max_connections": 9, "buffer_mb": 6, "idle_timeout_s": 8},
    "journal": {"memory_mb": 2, "on_overflow": "serve", "dir": "/j"},
    "route": "a",
    "pools": {
      "a": {"servers": ["One", {"address": "two:2", "name": "Two", "weight": 4}],
            "protocol": "text", "distribution": "rendezvous", "hash_tag": "{}", "hash_stop": "|",
            "timeout_ms": 11, "total_timeout_ms": 20,
            "connect_timeout_ms": 12, "connections": 13, "on_failure": "rehash",
            "health": {"failures": 14, "probe_ms": 15, "drain_ms": 16, "grace_ms": 17,
                       "steady_ms": 21}},
      "b": {"discover": "all:3", "refresh_s": 18, "forget_s": 19, "protocol": "binary"}}})");
  CHECK(config->threads == 3);
  CHECK_FALSE(config->flush_all);
  CHECK(config->listeners.at(0).route == config->route);
  CHECK(outline(config->listeners.at(1).route) == "local");
  CHECK(config->listeners.at(1).mode == 0660);
  CHECK(config->listeners.at(2).mode == 0640);
  CHECK(config->failed_reads == FailedReads::miss);
  CHECK_FALSE(config->listeners.at(1).failed_reads.has_value());
  CHECK(config->listeners.at(2).failed_reads == FailedReads::error);
  CHECK(config->local.memory_bytes == 5 * mebibyte);
  CHECK(config->local.delete_hold);
  CHECK_FALSE(config->local.evict);
  CHECK(config->limits.max_value_bytes == 2048);
  CHECK(config->limits.max_connections == 9);
  CHECK(config->limits.buffer_bytes == 6 * mebibyte);
  CHECK(config->limits.idle_timeout.count() == 8);
  CHECK(config->journal.memory_bytes == 2 * mebibyte);
  CHECK(config->journal.on_overflow == OnOverflow::serve);
  CHECK(config->journal.dir == "/j");
  const Pool& pool = config->pools.at("a");
  CHECK(pool.servers.at(0) == Server{{"One", 11211}, "one:11211", 1});
  CHECK(pool.servers.at(1) == Server{{"two", 2}, "Two", 4});
  CHECK(pool.upstream ==
        Upstream{Protocol::text, false, 11ms, false, 20ms, 12ms, 13, {14, 15ms, 16ms, 17ms, 21ms}});
  CHECK(pool.hash_tag == "{}");
  CHECK(pool.hash_stop == "|");
  CHECK(pool.on_failure == OnFailure::rehash);
  CHECK(config->pools.at("b").discover == Discover{{"all", 3}, 18s, 19s});
  CHECK(config->pools.at("b").upstream.protocol == Protocol::binary);
}

/// Which of the pools a, b and c have stand-ins. They have two servers each, and a has `more`.
std::string with_stand_ins(const std::string& route, const std::string& more = "",
                           const std::string& top = "") {
  const auto config = valid("{" + top + R"("pools": {"a": {)" + more + R"("servers": ["a1", "a2"]},
      "b": {"servers": ["b1", "b2"]}, "c": {"servers": ["c1", "c2"]}}, "route": )" +
                            route + "}");
  std::string names;
  for (const auto& [name, pool] : config->pools) {
    names += pool.on_failure == OnFailure::rehash ? name : "";
  }
  return names;
}

TEST_CASE("a pool has stand-ins unless every way to it is under a route that covers for it") {
  for (const auto& [route, pools] : std::map<std::string, std::string>{
           {R"("a")", "a"},
           {R"({"type": "hot", "to": "b"})", "b"},
           {R"({"type": "replicate", "to": ["a", "b"]})", ""},
           {R"({"type": "failover", "to": ["a", "b", "c"]})", "c"},
           {R"({"type": "failover", "to": ["a", "b"], "on_miss": "next"})", "ab"},
           {R"({"type": "warmup", "to": "a", "from": "b"})", "a"},
           {R"({"type": "warmup", "to": "a", "from": "b", "writes": "from"})", "b"},
           {R"({"type": "shadow", "to": "a", "copy_to": "b"})", "a"},
           {R"({"type": "prefix", "routes": {"x:": "b"},
                "default": {"type": "replicate", "to": ["a", "b"]}})",
            "b"}}) {
    INFO(route);
    CHECK(with_stand_ins(route) == pools);
  }
}

TEST_CASE("a pool that names a policy, shares nothing or has one server is given no stand-ins") {
  for (const std::string more : {R"("on_failure": "error",)", R"("protocol": "text",)",
                                 R"("protocol": "binary",)", R"("keep_routing_prefix": true,)"}) {
    CHECK_MESSAGE(with_stand_ins(R"("a")", more).empty(), more);
  }
  CHECK(with_stand_ins(R"("a")", "", R"("journal": {"share": false},)").empty());
  CHECK(with_stand_ins(R"("a")", R"("protocol": "text", "on_failure": "rehash",)") == "a");
  CHECK(valid(R"({"pools": {"a": {"servers": ["a"]}}})")->pools.at("a").on_failure ==
        OnFailure::error);
  CHECK(valid(R"({"pools": {"a": {"discover": "pods"}}})")->pools.at("a").on_failure ==
        OnFailure::rehash);
}

TEST_CASE("every route type reaches its fields") {
  const auto config = valid(R"({
    "pools": {"a": {"servers": ["a"]}, "b": {"servers": ["b"]}},
    "route": {"type": "prefix", "routes": {"x:": "op", "y:": "over"}, "default": "copies"},
    "routes": {
      "op": {"type": "operation", "read": "a", "write": "b", "delete": "local",
             "commands": {"MG": {"type": "null"}}, "default": "no"},
      "over": {"type": "failover", "to": ["b", "a"], "max_ttl_s": 0},
      "copies": {"type": "replicate", "to": ["a", "b"], "min_acks": 2, "prefer": "b",
                 "repair": false, "fill_ttl_s": 5},
      "indexed": {"type": "replicate", "to": ["a", "b", "local"], "prefer": 2},
      "hot": {"type": "hot", "to": "a", "threshold": 6, "ttl_ms": 7, "memory_mb": 8},
      "warm": {"type": "warmup", "from": "a", "to": "b", "fill_ttl_s": 9},
      "mirror": {"type": "shadow", "to": "a", "copy_to": "b", "fraction": 0.25},
      "edit": {"type": "rewrite", "to": "a", "add_prefix": "+", "strip_prefix": "-", "max_ttl_s": 3},
      "slow": {"type": "rate_limit", "to": "a", "per_second": 0.5},
      "fast": {"type": "rate_limit", "to": "a", "per_second": 50, "otherwise": "b"},
      "bursty": {"type": "rate_limit", "to": "a", "per_second": 50, "burst": 4},
      "no": {"type": "error", "message": "go away"}}})");
  CHECK(outline(config->route) ==
        "prefix(operation(a)(b)(local)(null)(error))(failover(b)(a))(replicate(a)(b))");
  CHECK(config->route->children.front() == config->routes.at("op"));
  CHECK(config->routes.at("over")->children.back()->path == "routes.over.to[1]");
  CHECK(outline(config->routes.at("warm")) == "warmup(b)(a)");
  CHECK(outline(config->routes.at("mirror")) == "shadow(a)(b)");
  CHECK(outline(config->routes.at("fast")) == "rate_limit(a)(b)");
  for (const auto& [route, key, value] :
       std::vector<std::array<std::string, 3>>{{"op", "commands.mg", ""},
                                               {"over", "max_ttl_s", "0"},
                                               {"copies", "min_acks", "2"},
                                               {"copies", "prefer", "1"},
                                               {"copies", "repair", "false"},
                                               {"copies", "fill_ttl_s", "5"},
                                               {"indexed", "prefer", "2"},
                                               {"hot", "threshold", "6"},
                                               {"hot", "ttl_ms", "7"},
                                               {"hot", "memory_mb", "8"},
                                               {"warm", "fill_ttl_s", "9"},
                                               {"mirror", "fraction", "0.25"},
                                               {"edit", "add_prefix", R"("+")"},
                                               {"edit", "strip_prefix", R"("-")"},
                                               {"edit", "max_ttl_s", "3"},
                                               {"slow", "burst", "1"},
                                               {"fast", "burst", "50"},
                                               {"bursty", "burst", "4"},
                                               {"no", "message", R"("go away")"}}) {
    CHECK(setting_of(config->routes.at(route), key) == value);
  }
}

TEST_CASE("several pools need no root when every listener has a route") {
  const auto config = valid(R"({"pools": {"a": {"servers": ["a"]}, "b": {"servers": ["b"]}},
    "listen": [{"address": "h:1", "route": "a"}, {"address": "h:2", "route": "b"}]})");
  CHECK(outline(config->route) == "a");
  CHECK(outline(config->listeners.at(1).route) == "b");
}

TEST_CASE("values are taken as people type them") {
  const auto config = valid(R"({ /* ", */ "threads": "${COUNT}", // ,}
    "flush_all": "${NO}", "local": {"memory_mb": "${UNSET:-9}", "evict": " FALSE ", /**/ },
    "journal": {"dir": "$$ $${COUNT} ${ODD} ${EMPTY}${EMPTY:-a:-b} //,]", "memory_mb": 1e2},
    "route": {"type": " Prefix", "routes": {"${NO}:": " local ",},},
  })");
  CHECK(config->threads == 7);
  CHECK_FALSE(config->flush_all);
  CHECK_FALSE(config->local.evict);
  CHECK(config->local.memory_bytes == 9 * mebibyte);
  CHECK(config->journal.memory_bytes == 100 * mebibyte);
  CHECK(config->journal.dir == "$$ ${COUNT} \"${COUNT} a:-b //,]");
  CHECK(config->route->shown.front().key == R"(routes["False:"])");
}

TEST_CASE("addresses") {
  for (const auto& [typed, meant] : std::map<std::string, std::string>{
           {" Cache-1 : 80\t", "cache-1:80"},
           {"10.0.0.1 ", "10.0.0.1:11211"},
           {"::1", "[::1]:11211"},
           {"[::1]", "[::1]:11211"},
           {"[FE80::1%eth0]:5", "[fe80::1%eth0]:5"},
           {"UNIX:/Run/a", "unix:/Run/a"},
           {"/run/a", "unix:/run/a"},
       }) {
    CHECK(parse_address(typed).address.text() == meant);
  }
  for (const std::string& typed :
       {""s, ":1"s, "a:"s, "a:0"s, "a:65536"s, "a:1x"s, "a:1:1"s, "a b"s, "11211"s, "10.0.0.256"s,
        "010.0.0.1"s, "[a]:1"s, "[::1"s, "[::1]80"s, "unix:"s, "tcp://a"s, "::1\0a"s,
        std::string(108, '/')}) {
    CAPTURE(typed);
    CHECK_FALSE(parse_address(typed).error.empty());
  }
}

template <typename Unit>
std::string bytes_of(std::basic_string_view<Unit> text, bool is_big_endian) {
  std::string bytes;
  for (const Unit unit : text) {
    for (std::size_t index = 0; index < sizeof(Unit); ++index) {
      bytes += static_cast<char>(unit >> (8 * (is_big_endian ? sizeof(Unit) - 1 - index : index)));
    }
  }
  return bytes;
}

TEST_CASE("files are taken as editors save them") {
  const std::string plain = "a\n\xc3\xa9\xf0\x9f\x94\x91\n";
  CHECK(decode_text("\xef\xbb\xbf" + plain).content == plain);
  for (const bool is_big_endian : {false, true}) {
    CHECK(decode_text(bytes_of(u"\ufeffa\r\n\u00e9\U0001f511\r"sv, is_big_endian)).content ==
          plain);
    CHECK(decode_text(bytes_of(u"a\n"sv, is_big_endian)).error.find("without a byte-order mark") !=
          std::string::npos);
    CHECK(decode_text(bytes_of(U"\ufeffa\n\u00e9\U0001f511\n"sv, is_big_endian)).content == plain);
  }
  const auto pasted = valid("{\xc2\xa0\"journal\": {\"dir\": \"\xc2\xa0\",\xc2\xa0}}");
  CHECK(pasted->journal.dir == "\xc2\xa0");
  CHECK(valid("// caf\xe9\r{/* \x93x\x94 */\"threads\": 2}")->threads == 2);
}

TEST_CASE("flags override the file") {
  const auto config = valid(R"({"threads": 1, "local": {"memory_mb": 1, "delete_hold": true}})",
                            {.servers = {"a,b:2", "c"},
                             .listen = {"127.0.0.2,::1", "h:7"},
                             .port = "5",
                             .memory_mb = "8",
                             .max_value_size = "512M",
                             .max_connections = "3",
                             .threads = "2",
                             .disable_evictions = true,
                             .disable_flush_all = true});
  CHECK(config->listeners.at(0).address.text() == "127.0.0.2:5");
  CHECK(config->listeners.at(1).address.text() == "[::1]:5");
  CHECK(config->listeners.at(2).address.text() == "h:7");
  CHECK(outline(config->route) == "default");
  CHECK(config->pools.at("default").servers.size() == 3);
  CHECK(config->local.memory_bytes == 8 * mebibyte);
  CHECK((config->local.delete_hold && !config->local.evict && !config->flush_all));
  CHECK(config->limits.max_value_bytes == 512 * mebibyte);
  CHECK(config->limits.buffer_bytes == 3 * config->limits.max_value_bytes);
  CHECK(config->limits.max_connections == 3);
  CHECK(config->threads == 2);
  CHECK(valid("{}", {.port = "5"})->listeners.at(0).address.text() == "127.0.0.1:5");
}

TEST_CASE("-l takes memcached's forms") {
  const auto addresses = [](Overrides flags) {
    const auto config = valid("{}", std::move(flags));
    std::string all;
    for (const Listener& listener : config->listeners) {
      all.append(listener.address.text()).append(" ");
    }
    return all;
  };
  CHECK(addresses({.listen = {"*:7"}}) == "0.0.0.0:7 [::]:7 ");
  CHECK(addresses({.listen = {"0;127.1:7,", "0.0.0.0"}}) == "0.0.0.0:11211 127.0.0.1:7 ");
  CHECK(addresses({.default_listen = "*", .has_ipv6 = false}) == "0.0.0.0:11211 ");
  CHECK(addresses({.listen = {"a"}, .default_listen = "*"}) == "a:11211 ");
  CHECK(addresses({.unix_socket = "a", .default_listen = "*"}) == "unix:a ");
}

TEST_CASE("-X overrides the file and each listener") {
  const auto config =
      valid(R"({"list_keys": true, "listen": ["a", {"address": "b", "list_keys": true}]})",
            {.disable_dumping = true});
  CHECK(config->list_keys == false);
  CHECK(config->listeners.at(0).list_keys == false);
  CHECK(config->listeners.at(1).list_keys == false);
}

TEST_CASE("memcached's limit on buffers is raised to hold a value") {
  CHECK(valid("{}", {.buffer_mb = "100"})->limits.buffer_bytes == 100 * mebibyte);
  CHECK(valid("{}", {.buffer_mb = "0"})->limits.buffer_bytes == Limits{}.buffer_bytes);
  CHECK(valid("{}", {.max_value_size = "5m", .buffer_mb = "1"})->limits.buffer_bytes ==
        15 * mebibyte);
}

TEST_CASE("a Unix socket turns TCP off") {
  const auto config = valid("{}", {.port = "0", .unix_socket = "a.sock", .unix_mode = "766"});
  REQUIRE(config->listeners.size() == 1);
  CHECK(config->listeners[0].address.path == "a.sock");
  CHECK(config->listeners[0].mode == 0766);
}

}  // namespace
}  // namespace keyway::config
