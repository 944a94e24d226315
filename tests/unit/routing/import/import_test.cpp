#include "routing/import/import.hpp"

#include <doctest/doctest.h>

#include <array>
#include <string>

#include "routing/config/text.hpp"

namespace keyway::importing {
namespace {

/// All that an import says, with the result's spacing taken out and ' for its quotes.
std::string account(const Imported& imported) {
  std::string all;
  for (const char byte : imported.json) {
    if (byte != ' ' && byte != '\n') {
      all += byte == '"' ? '\'' : byte;
    }
  }
  for (const std::string& error : imported.errors) {
    all.append("\nerror: ").append(error);
  }
  for (const std::string& note : imported.notes) {
    all.append("\nnote: ").append(note);
  }
  return all;
}

void expect(const Imported& imported, std::string_view part) {
  const std::string all = account(imported);
  CAPTURE(all);
  CAPTURE(part);
  CHECK(all.find(part) != std::string::npos);
  CHECK(imported.json.empty() != imported.errors.empty());
}

std::string repeated(std::string_view piece, std::size_t count) {
  std::string all;
  for (std::size_t index = 0; index < count; ++index) {
    all += piece;
  }
  return all;
}

/// JSON written with ' for its quotes.
Imported mcrouter(std::string json) {
  for (char& byte : json) {
    byte = byte == '\'' ? '"' : byte;
  }
  return from_mcrouter(json);
}

Imported with_route(const std::string& route) {
  return mcrouter(
      "{'pools': {'A': {'servers': ['a:1', '[::1]:2:ascii']}, 'B': {'servers': ['b:1']},"
      "'W': {'inherit': 'A', 'weights': [1, 0.5]}},\n'route': " +
      route + "}");
}

struct Case {
  const char* input;
  const char* part;
};

TEST_CASE("each handle becomes its route, or is refused by name and position") {
  for (const auto& [route, part] : std::to_array<Case>({
           {"'PoolRoute|A'",
            "'servers':['a:1','[::1]:2'],'distribution':'ch3','hash_stop':'|#|','timeout_ms':1000"},
           {"'PoolRoute|A'", "note: file:1: pools.B: left out"},
           {"'HashRoute|Pool|A'", "'route':'A'"},
           {"{'type': 'PoolRoute', 'pool': {'name': 'local', 'servers': ['unix:/${x}']}}",
            "unix:/$${x}"},
           {"'AllSyncRoute|Pool|A'", "{'type':'replicate','to':['A-0','A-1']}"},
           {"{'type': 'AllMajorityRoute', 'children': ['Pool|A', 'Pool|B']}",
            "'B-0'],'min_acks':2"},
           {"'FailoverRoute|Pool|A'", "'max_ttl_s':0"},
           {"{'type': 'RandomRoute', 'children': ['PoolRoute|B', 'PoolRoute|B']}", "listed twice"},
           {"{'type': 'L1L2CacheRoute', 'l1': 'PoolRoute|A', 'l2': 'PoolRoute|B', 'ncacheExptime': "
            "1}",
            "note: file:2: route.ncacheExptime: not carried over"},
           {"{'type': 'ModifyExptimeRoute', 'target': 'NullRoute', 'exptime': 9}", "'max_ttl_s':9"},
           {"{'type': 'RateLimitRoute', 'target': 'PoolRoute|B', 'rates': {'sets_rate': 5}}",
            "'read':'B','write':{'type':'rate_limit','to':'B','per_second':5,'burst':5},'delete':'"
            "B'"},
           {"{'type': 'PoolRoute', 'pool': 'A', 'shadows': [{'target': 'PoolRoute|B', "
            "'key_fraction_range': [0.1, 0.3]}]}",
            "'copy_to':'B','fraction':0.2}"},
           {"{'type': 'PrefixPolicyRoute', 'operation_policies': {'get': 'PoolRoute|B', 'set': "
            "{'type': 'AllAsyncRoute', 'children': ['PoolRoute|A', 'PoolRoute|B']}}}",
            "'route':{'type':'replicate','to':['A','B'],'prefer':1}"},
           {"{'type': 'OperationSelectorRoute', 'default_policy': 'PoolRoute|A', "
            "'operation_policies': {'get': 'PoolRoute|B', 'lease-get': 'PoolRoute|B'}}",
            "'commands':{'get':'B','mg':'B'},'default':'A'"},
           {"{'type': 'OperationSelectorRoute', 'default_policy': 'AllSyncRoute|Pool|A', "
            "'operation_policies': {'get': 'PoolRoute|B'}}",
            "'mg':'B'},'default':'replicas'"},
           {"'PoolRoute|W'", "error: file:1: pools.W.weights: weighted Ch3"},
           {"{'type': 'PoolRoute', 'pool': 'A', 'hash': {'hash_func': 'WeightedCh3'}}",
            "error: file:2: route.hash.hash_func: \"WeightedCh3\""},
           {"{'type': 'HashRoute', 'children': 'Pool|A', 'salt': 'x'}",
            "error: file:2: route.salt:"},
           {"{'type': 'HashRoute', 'children': ['Pool|A', 'Pool|B']}",
            "only over the servers of one pool"},
           {"{'type': 'MigrateRoute'}", "error: file:2: route: unknown handle \"MigrateRoute\""},
           {"{'type': 'PoolRoute', 'pool': 'A', 'shard_splits': {}}",
            "route.shard_splits: unknown key"},
           {"'PoolRoute|C'", "error: file:2: route: unknown pool \"C\""},
           {"'Pool|A'", "PoolRoute hashes over them"},
           {"[]", "exactly one handle"},
           {"'@shard(A)'", "preprocessed_config"},
       })) {
    expect(with_route(route), part);
  }
}

TEST_CASE("an mcrouter file is refused for what is wrong with it") {
  for (const auto& [file, part] : std::to_array<Case>({
           {"{'macros': {}}", "error: file:1: macros: macros are not expanded"},
           {"{}", "route: is required"},
           {"[1]", "must be an object"},
           {"{'named_handles': {'a': 'FailoverRoute|b', 'b': ['a']}, 'route': 'a'}",
            "contains itself"},
           {"{'pools': {'A': {'inherit': 'A'}}, 'route': 'PoolRoute|A'}", "inherit in a cycle"},
           {"{'pools': {'A': {'servers': ['a:1', 'A:1']}}, 'route': 'Pool|A'}",
            "in this pool twice"},
           {"{'pools': {'A': {'servers': ['a:1:caret']}}, 'route': 'Pool|A'}",
            "not speak \"caret\""},
           {"{'pools': {'A': {'servers': ['a:1:ascii:ssl']}}, 'route': 'Pool|A'}",
            "\"ssl\" is not"},
           {"{'routes': {'east': 'NullRoute'}}", "/region/cluster/"},
           {"{'routes': {'/a/b/': 'NullRoute'}}", "without a routing prefix go to \"/a/b/\""},
       })) {
    expect(mcrouter(file), part);
  }
}

TEST_CASE("each twemproxy setting is carried over, noted or refused") {
  for (const auto& [lines, part] : std::to_array<Case>({
           {"", "'servers':['a:11211'],'distribution':'ketama','hash':'fnv1a_64'"},
           {"", "note: file:1: p: twemproxy waits for ever"},
           {"", "{'address':'unix:/run/p.sock','mode':'0660','route':'p'}"},
           {"   - Big:11211:2", "{'address':'big:11211','name':'Big','weight':2}"},
           {"   - ::1:11212:1\n   - /m.sock:1 m",
            "'[::1]:11212',{'address':'unix:/m.sock','name':'m'}"},
           {"  auto_eject_hosts: true", "'on_failure':'rehash','health':{'failures':2}"},
           {"  reuseport: true", "note: file:5: p.reuseport: not carried over"},
           {"   - b:11211", "error: file:5: p.servers[1]: must be host:port:weight"},
           {"   - a:11211:1 other", "in this pool twice"},
           {"  distribution: random", "error: file:5: p.distribution: keyway has no \"random\""},
           {"  hash: jenkin", "did you mean \"jenkins\""},
           {"  hash_tag: {}", "two characters in quotes"},
           {"  timout: 1", "did you mean \"timeout\""},
           {"  redis_db: 1", "applies only to Redis"},
           {"  listen: a:1", "duplicate key"},
           {"   - b:1:1 caf\xe9", "error: file:5: YAML: a value holds bytes that are not UTF-8"},
           {"q: &x [1]\nr: [*x, *x]", "error: file:6: YAML: twemproxy takes no aliases"},
           {"q:\n\tlisten: a:1\n\thash: md5", "line 6 has a tab"},
           {"---\nq: 1", "more after the end"},
       })) {
    const std::string start = "p:\n  listen: /run/p.sock 0660\n  servers:\n   - a:11211:1\n";
    expect(from_twemproxy(start + lines), part);
  }
  expect(from_twemproxy("# nothing"), "empty");
}

TEST_CASE("a file as Windows saves it imports like the clean one") {
  for (const bool is_yaml : {true, false}) {
    const auto convert = is_yaml ? from_twemproxy : from_mcrouter;
    const std::string name = is_yaml ? "twemproxy.yml" : "mcrouter.json";
    const std::string clean =
        config::read_text_file(KEYWAY_SOURCE_DIR "/tests/import/" + name).content;
    const std::string expected = convert(clean, {}).json;
    REQUIRE(expected != "");
    std::string utf16 = "\xff\xfe";
    for (const char byte : clean) {
      utf16 += byte == '\n' ? std::string("\r\0\n\0", 4) : std::string{byte, '\0'};
    }
    const std::string comment = is_yaml ? "# caf\xe9 \x93\r\n" : "// caf\xe9 \x93\r\n";
    CHECK(convert(utf16, {}).json == expected);
    CHECK(convert("\xef\xbb\xbf" + clean, {}).json == expected);
    CHECK(convert(comment + clean, {}).json == expected);
  }
}

TEST_CASE("depth, size and expansion are bounded") {
  expect(from_twemproxy(repeated("[", 5000)), "YAML");
  expect(from_twemproxy(repeated("{", 500'000)), "past the limit");
  expect(from_twemproxy(repeated("- ", 5000)), "past the limit");
  expect(from_twemproxy(","), "error");
  expect(with_route(repeated("[", 5000)), "past the limit");
  expect(with_route("'" + repeated("AllSyncRoute|", 60) + "NullRoute'"), "nested past the limit");
  expect(with_route("'" + repeated("x", 2000) + "'"), "past the limit");

  std::string doubling = "{'route': 'h0', 'named_handles': {";
  std::string heirs = "{'route': {'type': 'PrefixSelectorRoute', 'policies': {";
  std::string pools = "}}, 'pools': {'base': {'servers': [";
  for (int level = 0; level < 20; ++level) {
    const std::string next = "'h" + std::to_string(level + 1) + "'";
    doubling
        .append("'h" + std::to_string(level) + "': {'type': 'PrefixSelectorRoute', 'wildcard': ")
        .append(next)
        .append(", 'policies': {'a': ")
        .append(next)
        .append("}},");
  }
  expect(mcrouter(doubling + "'h20': 'NullRoute'}}"), "expands to more than");
  for (int index = 1; index <= 200; ++index) {
    pools.append("'" + repeated("h", 240) + ":" + std::to_string(index) + "',");
  }
  pools += "]},";
  for (int index = 0; index < 200; ++index) {
    const std::string name = std::to_string(index);
    heirs.append("'").append(name).append("': 'PoolRoute|").append(name).append("',");
    pools.append("'").append(name).append("': {'inherit': 'base'},");
  }
  expect(mcrouter(heirs + pools + "}}"), "expands past the limit");
}

}  // namespace
}  // namespace keyway::importing
