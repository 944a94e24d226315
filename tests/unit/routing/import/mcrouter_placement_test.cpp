#include "tests/unit/routing/import/account.hpp"

namespace keyway::importing {
namespace {

TEST_CASE("hashes, shadows and migrations are imported, or refused by position") {
  for (const auto& [route, part] : std::to_array<Case>({
           {"'PoolRoute|W'", "'distribution':'ch3','hash_stop':'|#|','weights':[1,0.5]"},
           {"'HashRoute|Pool|W'", "'hash_stop':'|#|','on_failure'"},
           {"{'type': 'PoolRoute', 'pool': 'W', 'hash': {'weights': [0.1234567890123456, 1, 7]}}",
            "'weights':[0.1234567890123456,1]"},
           {"{'type': 'FailoverRoute', 'children': [{'type': 'PoolRoute', 'pool': 'A', 'hash': "
            "{'salt': 'x', 'hash_func': 'Crc32'}}, 'PoolRoute|A']}",
            "'to':['A-crc32-salt-x','A']"},
           {"{'type': 'PoolRoute', 'pool': 'A', 'hash': 'WeightedCh3'}", "hash: WeightedCh3 needs"},
           {"{'type': 'PoolRoute', 'pool': 'A', 'hash': 'ConstShard'}",
            "error: file:2: route.hash: \"ConstShard\": keyway hashes as"},
           {"{'type': 'PoolRoute', 'pool': 'B', 'hash': 'ConstShard'}", "'/././':'B'"},
           {"{'type': 'PoolRoute', 'pool': 'A', 'hash': 'Latest'}", "'to':['A-0','A-1']"},
           {"{'type': 'HashRoute', 'children': ['Pool|A', 'PoolRoute|B', 'PoolRoute|B']}",
            "{'type':'hash','to':['A-0','A-1','B','B'],'distribution':'ch3','hash_stop':'|#|'}"},
           {"{'type': 'HashRoute', 'children': []}", "'type':'error'"},
           {"{'type': 'PoolRoute', 'pool': 'A', 'shadows': [{'target': 'PoolRoute|B', "
            "'index_range': [0, 2]}]}",
            "note: file:2: route.shadows[0]: left out"},
           {"{'type': 'PoolRoute', 'pool': 'A', 'shadows': [{'target': 'PoolRoute|B', "
            "'index_range': [1, 2], 'key_fraction_range': [0.1, 0.3]}]}",
            "'to':['A','shadowed']"},
           {"{'type': 'PoolRoute', 'pool': 'A', 'shadows': [{'keys_to_shadow': ['k']}]}",
            "keys_to_shadow: unknown key"},
           {"{'type': 'MigrateRoute', 'from': 'PoolRoute|A', 'to': 'PoolRoute|B', 'start_time': "
            "1900000001}",
            "'from':'A','to':'B','start_time':1900000001,'interval_s':3600"},
           {"{'type': 'MigrateRoute', 'from': 'PoolRoute|A', 'to': 'PoolRoute|B'}",
            "route.start_time: is required"},
           {"{'type': 'ModifyKeyRoute', 'target': 'PoolRoute|A', 'set_routing_prefix': 'a'}",
            "route.set_routing_prefix: must be"},
           {"{'type': 'PoolRoute', 'pool': {'name': 'B', 'servers': ['c:1']}}",
            "'servers':['b:1']"},
       })) {
    expect(with_route(route), part);
  }
}

TEST_CASE("a pool's keys and its servers' spellings are meant, noted or refused") {
  for (const auto& [pool, part] : std::to_array<Case>({
           {"'servers': ['a:1:ascii:ssl', '[::1]:2::fizz']", "'tls':{}"},
           {"'servers': ['a:1'], 'use_ssl': true", "set \"ca\" to the file of --pem-ca-path"},
           {"'servers': ['unix:/s:ascii:ssl']", "cannot use TLS on a Unix socket"},
           {"'servers': ['a:1:ascii:plain'], 'security_mech': 'ssl'", "'connect_timeout_ms':1000}"},
           {"'servers': ['a:1:ascii:plain'], 'security_mech_within_dc': 'ssl', "
            "'security_mech_cross_dc': 'ssl'",
            "'tls':"},
           {"'servers': ['a:1'], 'security_mech_cross_dc': 'ssl'", "not tell data centres apart"},
           {"'servers': ['a:1:ascii:tls_to_plain']", "not speak \"tls_to_plain\""},
           {"'servers': ['a:1:ascii'], 'protocol': 'caret'", "'servers':['a:1']"},
           {"'servers': ['a:1'], 'protocol': 'caret'", "pools.A.protocol: keyway does not speak"},
           {"'servers': ['a:1:ascii:plain:x']", "must be host:port["},
           {"'servers': ['a:1', 'unix:/s:ascii'], 'port_override': 7", "['a:7','unix:/s']"},
           {"'servers': ['[a]:1']", "'servers':['a:1']"},
           {"'servers': ['a:1', 'b:1', 'A:1']", "'to':['A-0','A-1','A-0']"},
           {"'servers': [{'type': 'PoolRoute', 'pool': 'A'}]", "leads back to it"},
           {"'servers': [], 'error_on_empty': false", "'type':'null'"},
           {"'servers': ['a:1', 'b:1'], 'hash': 'Crc32'", "pools.A.hash: not carried over"},
           {"'servers': ['a:1'], 'additional_fanout': 1", "additional_fanout: unknown key"},
       })) {
    expect(mcrouter("{'pools': {'A': {" + std::string(pool) + "}}, 'route': 'PoolRoute|A'}"), part);
  }
}

TEST_CASE("comment keys are ignored, and names that look like them are not") {
  for (const auto& [file, part] : std::to_array<Case>({
           {"{'#': '5% or 6%', 'routes': {'_comment': 'x', '/a/b/': 'NullRoute'}}", "'/a/b/':"},
           {"{'pools': {'comment': 'x', 'comments': {'servers': ['a:1']}}, "
            "'route': 'PoolRoute|comments'}",
            "'/././':'comments'"},
           {"{'named_handles': {'//': 'a', '//': 'b', '_x': 'NullRoute'}, 'route': '_x'}",
            "'/././':'_x'"},
           {"{'route': {'type': 'PrefixSelectorRoute', 'policies': {'comment:': 'NullRoute'}}}",
            "'comment:':"},
           {"{'route': 'NullRoute', 'rout': 1}", "rout: unknown key"},
       })) {
    expect(mcrouter(file), part);
  }
}

TEST_CASE("aliases are read as mcrouter reads them") {
  for (const auto& [file, part] : std::to_array<Case>({
           {"{'routes': {'/*/b/': 'NullRoute'}}", "/region/cluster/"},
           {"{'routes': {'east': 'NullRoute'}}", "\"east\" must be of the form"},
           {"{'routes': {'a/b': 'NullRoute', '/a/b': 'ErrorRoute'}}", "'routes':{'/a/b/':'/a/b'}"},
           {"{'routes': {'/a/b/': 'ErrorRoute|x', '/a/c/': 'ErrorRoute|x'}}", "'/a/c/':'/a/b/'"},
           {"{'routes': [{'aliases': ['/a/b/'], 'route': 'ErrorRoute|first'}, "
            "{'aliases': ['/a/b/'], 'route': {'type': 'ErrorRoute', 'response': 'last'}}]}",
            "'/a/b/':{'type':'error','message':'last'}"},
       })) {
    expect(mcrouter(file), part);
  }
  expect(from_mcrouter(R"({"route": "NullRoute"})", {.route_prefix = "east"}),
         "--route-prefix must");
}

}  // namespace
}  // namespace keyway::importing
