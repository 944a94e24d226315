#include <doctest/doctest.h>

#include <array>

#include "routing/config/load.hpp"
#include "routing/config/text.hpp"

namespace keyway::config {
namespace {

using namespace std::literals;

LoadedConfig load(std::string_view text, Overrides flags = {}) {
  return load_text(text, {std::move(flags), [](const std::string&) { return std::nullopt; }}, "f");
}

std::string joined(const std::vector<std::string>& messages) {
  std::string text;
  for (const std::string& message : messages) {
    text.append(message).append("\n");
  }
  return text;
}

void check_one(const std::vector<std::string>& messages, std::string_view part) {
  INFO("wanted ", std::string(part), " in ", joined(messages));
  CHECK(messages.size() == 1);
  CHECK(joined(messages).find(part) != std::string::npos);
}

std::string with_route(std::string_view route) {
  return R"({"pools": {"east": {"servers": ["a"]}}, "route": )" + std::string(route) + "}";
}

struct Row {
  std::string_view text;
  std::string_view message;
};

TEST_CASE("a mistake in the file gives one error that names the cause") {
  for (const Row& row : std::to_array<Row>({
           {"", "f:1: the file is empty"},
           {" // nothing\n", "the file is empty"},
           {"{}\0\0"sv, "f: holds a NUL byte"},
           {"\xff\xfe{\0}"sv, "UTF-16 but is broken"},
           {"{} /*", "ends too soon"},
           {"{}\n{}", "f:2: not valid JSON"},
           {"{,}", "not valid JSON"},
           {"{\"listen\": [\"a\",,]}", "not valid JSON"},
           {"{\r\n\"threads\": 1\r\n\"flush_all\": true}", "f:3: not valid JSON: a comma"},
           {"{\"admin\": \"a,\n}", "f:1: not valid JSON: a string is not closed"},
           {R"({"listen": {"address": "/a", "mode": 0660}})", "a leading zero needs quotes"},
           {"{threads: 1}", R"(at "threads: 1}")"},
           {R"({"local.memory_mb": 1})", R"(did you mean "local": {"memory_mb": ...}?)"},
           {R"({"local": {"memory_mb": 999999}})", "from 1 to 786432"},
           {R"({"journal": {"dir": "${NONE:-}"}})", "journal.dir: must not be empty"},
           {R"({"admin": "127.0.0.1:11211"})", "is already a listener"},
           {R"({"admin": "off"})", "leave it out"},
           {R"({"admin": 11280})", "such as \"127.0.0.1:11280\""},
           {R"({"pools": {"p": {"servers": ["a"], "auth": "u:secret"}}})",
            "must be an object with \"user\" and \"password_file\"\n"},
           {R"({"pools": {"p": {"servers": ["a"], "distribution": "ketma", "hash": "md5"}}})",
            "mean \"ketama\""},
           {"{'threads': 1}", R"(at "'threads': 1}": keys and strings need plain double quotes)"},
           {"{\"route\": \"caf\xe9\"}", "save the file as UTF-8"},
           {"[]", "must be an object, not an empty list"},
           {"{\"threads\": 1,\n\"threads\": 1}",
            "f:2: threads: duplicate key; the first is on line 1"},
           {R"({"thraeds": 1})", R"(unknown key "thraeds"; did you mean "threads"?)"},
           {R"({"local": {"memory": 1}})",
            R"(local.memory: unknown key "memory"; did you mean "memory_mb"?)"},
           {R"({"local": {"\u001b": 1}})", R"(unknown key "\x1b"; the choices are memory_mb, )"},
           {R"({"threads": 0})", "threads: must be a whole number from 1 to 256, not 0"},
           {R"({"threads": 1.5})", "not 1.5"},
           {R"({"threads": "1.000"})", "not \"1.000\""},
           {R"({"threads": "nan"})", "not \"nan\""},
           {R"({"threads": null})", "not null"},
           {R"({"threads": 1e999})", "a number is too large"},
           {R"({"flush_all": 1})", "must be true or false"},
           {R"({"threads": "${N}"})", R"(threads: the environment variable "N" is not set)"},
           {R"({"threads": "${N"})", "is not ${NAME}"},
           {R"({"threads": "${"})", "is not ${NAME}"},
           {R"({"threads": "${A:-${B}}"})", "is not ${NAME}"},
           {R"({"listen": []})", "at least one item"},
           {R"({"listen": ["a", "A:11211"]})", "listen[1]: duplicate listener"},
           {R"({"listen": [{"address": "/a", "mode": 888}]})", "octal"},
           {R"({"listen": [{"address": "a", "mode": 600}]})", "only to a Unix socket"},
           {R"({"limits": {"buffer_mb": 1, "max_value_bytes": 2e6}})", "too small for one value"},
           {R"({"pools": {"p": {}}})", "pools.p: a pool needs one of"},
           {R"({"pools": {"p": {"servers": ["a"], "discover": "a"}}})", "not both"},
           {R"({"pools": {"p": {"servers": ["a"], "refresh_s": 1}}})", "applies only"},
           {R"({"pools": {"p": {"discover": "/a"}}})", "must be a DNS name"},
           {R"({"pools": {"p": {"servers": ["a", " A:11211"]}}})", "servers[1]: duplicate server"},
           {R"({"pools": {"p": {"servers": ["a", {"address": "b", "name": "a:11211"}]}}})",
            "duplicate server name"},
           {R"({"pools": {"p": {"servers": [{"name": "a"}]}}})", "servers[0].address: is required"},
           {R"({"pools": {"p": {"servers": ["a"], "hash_tag": "{"}}})", "two ASCII characters"},
           {R"({"pools": {"p": {"servers": ["a"], "protocol": "bniary"}}})", "mean \"binary\""},
           {R"({"pools": {"local": {"servers": ["a"]}}})", "belongs to the local store"},
           {R"({"pools": {"p": {"servers": ["a"]}}, "routes": {"p": "local"}})", "both a pool and"},
           {R"({"pools": {"p": {"servers": ["a"]}, "q": {"servers": ["a"]}}})",
            "route: is required"},
           {R"({"routes": {"a": "b", "b": {"type": "hot", "to": "a"}}})",
            R"(routes.b.to: routes form a cycle: "a" -> "b" -> "a")"},
       })) {
    const LoadedConfig loaded = load(row.text);
    check_one(loaded.errors, row.message);
    CHECK_FALSE(loaded.config);
  }
}

TEST_CASE("a mistake in a route gives one error that names the cause") {
  for (const Row& row : std::to_array<Row>({
           {R"("eats")", R"(route: unknown pool or route "eats"; did you mean "east"?)"},
           {R"("null")", "is a type, not a name"},
           {R"(["east"])", "not a list"},
           {R"({"to": "east"})", "route.type: is required"},
           {R"({"tpye": "hot", "to": "east"})", R"(unknown key "tpye"; did you mean "type"?)"},
           {R"({"type": "RateLimit"})", "mean \"rate_limit\""},
           {R"({"type": "null", "to": "east"})", "unknown key \"to\""},
           {R"({"type": "prefix", "routes": {"a:": "x"}})", R"(route.routes["a:"]: unknown pool)"},
           {R"({"type": "prefix", "routes": {"": "east"}})", "an empty prefix"},
           {R"({"type": "operation"})", "no other child"},
           {R"({"type": "operation", "commands": {"delte": "east"}})", "mean \"delete\""},
           {R"({"type": "operation", "commands": {"stats": "east"}})", "have a key"},
           {R"({"type": "operation", "commands": {"mg": "east", "MG": "east"}})", "duplicate"},
           {R"({"type": "failover", "to": "east"})", "must be a list"},
           {R"({"type": "replicate", "to": ["east", "east"]})", "to[1]: \"east\" is already"},
           {R"({"type": "replicate", "to": ["east"], "min_acks": 2})", "from 1 to 1"},
           {R"({"type": "replicate", "to": ["east"], "prefer": 1})", "from 0 to 0"},
           {R"({"type": "null."})", R"(did you mean "null"?)"},
           {R"({"type": "replicate", "to": ["east"], "prefer": "local"})", "unknown child"},
           {R"({"type": "warmup", "to": "east", "from": "east"})", "is already a child"},
           {R"({"type": "shadow", "to": "east", "copy_to": "local", "fraction": 2})", "0 to 1,"},
           {R"({"type": "rewrite", "to": "east", "add_prefix": "a b"})", "free of spaces"},
           {R"({"type": "rate_limit", "to": "east"})", "per_second: is required"},
           {R"({"type": "error", "message": "a\r\nEND"})", "must be one line"},
       })) {
    check_one(load(with_route(row.text)).errors, row.message);
  }
}

TEST_CASE("every problem is listed, in the order of the lines") {
  CHECK(joined(load("{\"threads\": 0\n,/*\n*/\"route\": \"locl\",\n\"flush_all\": []}").errors) ==
        "f:1: threads: must be a whole number from 1 to 256, not 0\n"
        "f:3: route: unknown pool or route \"locl\"; did you mean \"local\"?\n"
        "f:4: flush_all: must be true or false, not an empty list\n");
}

TEST_CASE("a file cut short anywhere is refused as such") {
  const std::string whole = with_route(R"({"type": "hot", /* a */ "to": "east", "ttl_ms": 10,})");
  REQUIRE(load(whole).config);
  for (std::size_t size = 1; size < whole.size(); ++size) {
    check_one(load(whole.substr(0, size)).errors, "ends too soon");
  }
}

/// Routes r0 to r`length`, in which each `@` of `link` names the one before.
std::string chain(int length, std::string_view link) {
  std::string text = R"({"routes": {"r0": "local")";
  for (int step = 1; step <= length; ++step) {
    text.append(", \"r").append(std::to_string(step)).append("\": ");
    for (const char byte : link) {
      text += byte == '@' ? "\"r" + std::to_string(step - 1) + "\"" : std::string(1, byte);
    }
  }
  return text + "}}";
}

TEST_CASE("size and depth are bounded") {
  constexpr std::string_view hot = R"({"type": "hot", "to": @})";
  constexpr std::string_view doubling = R"({"type": "operation", "read": @, "write": @})";
  CHECK(load(chain(31, hot)).config);
  check_one(load(chain(32, hot)).errors, "routes.r32: routes are nested past the limit of 32");
  CHECK(load(chain(15, doubling)).config);
  check_one(load(chain(16, doubling)).errors, "routes.r16: expands to more than the limit");
  CHECK_FALSE(load(chain(2000, "@")).config);
  check_one(load(std::string(100'000, '[')).errors, "nested past the limit of 100");
  check_one(load(std::string(max_file_bytes + 1, ' ')).errors, "larger than the limit of 4 MiB");
  const std::vector<std::string> many = load(chain(250, "0")).errors;
  CHECK(many.size() == 201);
  CHECK(many.back() == "f: and 50 more");
}

TEST_CASE("a mistake in a flag names the flag") {
  check_one(load("{}", {.port = "70000"}).errors, "-p: must be a whole number from 1 to 65535");
  check_one(load("{}", {.max_value_size = "2g"}).errors, "-I: must be a whole number");
  check_one(load("{}", {.max_connections = "my.json"}).errors, "a file goes with --config");
  check_one(load("{}", {.listen = {"a,b:c"}}).errors, "-l: \"b:c\" is not an address");
  check_one(load("{}", {.servers = {"a,"}}).errors, "--server: \"a,\" has an empty address");
  check_one(load("{}", {.servers = {"a", "a"}}).errors, "--server: duplicate server");
  check_one(load(R"({"listen": "a"})", {.port = "1"}).errors, "-p: cannot be used with a file");
  check_one(load(with_route("\"east\""), {.servers = {"a"}}).errors, "--server: cannot be used");
  check_one(load(R"({"local": 1})", {.memory_mb = "1"}).errors, "f:1: local: must be an object");
}

TEST_CASE("routes that can lose a write, and unused parts, give a warning") {
  for (const Row& row : std::to_array<Row>({
           {R"("local")", "f:1: pools.east: no listener's route uses this pool"},
           {R"("east", "routes": {"r": "east"})", "routes.r: no listener's route uses this route"},
           {R"({"type": "operation", "read": "local", "write": "east"})", "route: sends a key's"},
           {R"({"type": "rate_limit", "to": "east", "per_second": 1, "otherwise": "local"})",
            "apart"},
           {R"({"type": "failover", "to": ["east", {"type": "null"}]})", "to[1]: a null route"},
           {R"({"type": "prefix", "routes": {"a:*": "east"}})", "is matched as it stands"},
           {R"({"type": "prefix", "routes": {"default": "east"}})", "it goes beside"},
           {R"("east", "listen": "a")", "\"a:11211\" is keyway's own listener"},
       })) {
    check_one(load(with_route(row.text)).warnings, row.message);
  }
  for (const std::string_view route : {
           R"({"type": "operation", "read": "east", "write": "east"})",
           R"({"type": "operation", "read": "east", "default": {"type": "error"}})",
           R"({"type": "rate_limit", "to": "east", "per_second": 1})",
       }) {
    const LoadedConfig loaded = load(with_route(route));
    CHECK(loaded.config);
    CHECK(joined(loaded.warnings).empty());
  }
}

TEST_CASE("children that each get a write must not share a server") {
  const auto with_pools = [](std::string_view route) {
    return load(R"({"pools": {"old": {"servers": ["a", "b"]}, "new": {"servers": ["c", "B"]}},
                    "route": )" +
                std::string(route) + "}");
  };
  constexpr std::string_view message = "two of its children reach \"b:11211\"";
  for (const std::string_view route : {
           R"({"type": "warmup", "to": "new", "from": {"type": "hot", "to": "old"}})",
           R"({"type": "shadow", "to": "new", "copy_to": {"type": "hot", "to": "old"}})",
           R"({"type": "replicate", "to": ["new", {"type": "failover", "to": ["local", "old"]}]})",
       }) {
    check_one(with_pools(route).errors, message);
  }
  check_one(with_pools(R"({"type": "shadow", "to": "new",
                           "copy_to": {"type": "prefix", "routes": {"x": "old"}}})")
                .warnings,
            message);
  const LoadedConfig apart = with_pools(R"({"type": "warmup", "from": "old",
      "to": {"type": "rewrite", "to": "new", "add_prefix": "v2:"}})");
  CHECK(apart.config);
  CHECK(joined(apart.warnings).empty());
}

TEST_CASE("a near tier is warned of unless its copies are bounded") {
  const auto with_cap = [](const std::string& cap) {
    return load(R"({"pools": {"p": {"servers": ["a"]}}, "route": {"type": "warmup",
                    "to": "local", "from": "p", "writes": "from", "max_ttl_s": )" +
                cap + "}}");
  };
  check_one(with_cap("0").warnings, "with max_ttl_s 0");
  CHECK(with_cap("2").config);
  CHECK(joined(with_cap("2").warnings).empty());
}

TEST_CASE("replicas that cannot tell TTLs give a warning") {
  check_one(load(R"({"pools": {"p": {"servers": ["a"], "protocol": "text"}},
                     "route": {"type": "replicate", "to": ["local", "p"]}})")
                .warnings,
            "only a meta pool can tell TTLs");
}

}  // namespace
}  // namespace keyway::config
