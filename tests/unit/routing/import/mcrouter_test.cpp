#include "tests/unit/routing/import/account.hpp"

namespace keyway::importing {
namespace {

TEST_CASE("each handle becomes its route, or is refused by name and position") {
  for (const auto& [route, part] : std::to_array<Case>({
           {"'PoolRoute|A'",
            "'servers':['a:1','[::1]:2'],'distribution':'ch3','hash_stop':'|#|',"
            "'on_failure':'error','timeout_ms':1000"},
           {"'PoolRoute|B'", "'hash_stop':'|#|','timeout_ms':1000"},
           {"'PoolRoute|A'", "note: file:1: pools.B: left out"},
           {"'HashRoute|Pool|A'", "'/././':'A'"},
           {"{'type': 'PoolRoute', 'pool': {'name': 'local', 'servers': ['unix:/${x}']}}",
            "unix:/$${x}"},
           {"'AllSyncRoute|Pool|A'",
            "{'type':'replicate','to':['A-0','A-1'],'on_miss':'miss','repair':false}"},
           {"{'type': 'AllMajorityRoute', 'children': ['Pool|A', 'Pool|B']}",
            "'B-0'],'min_acks':2"},
           {"'FailoverRoute|Pool|A'", "'max_ttl_s':0"},
           {"{'type': 'RandomRoute', 'children': ['PoolRoute|B', 'PoolRoute|B']}", "listed twice"},
           {"{'type': 'L1L2CacheRoute', 'l1': 'PoolRoute|A', 'l2': 'PoolRoute|B', 'ncacheExptime': "
            "1}",
            "note: file:2: route.ncacheExptime: not carried over"},
           {"{'type': 'ModifyExptimeRoute', 'target': 'NullRoute', 'exptime': 9}", "'ttl_s':9"},
           {"{'type': 'RateLimitRoute', 'target': 'PoolRoute|B', 'rates': {'sets_rate': 5}}",
            "'read':'B','write':{'type':'rate_limit','to':'B','per_second':5,'burst':5},'delete':'"
            "B'"},
           {"{'type': 'PrefixPolicyRoute', 'operation_policies': {'get': 'PoolRoute|B', 'set': "
            "{'type': 'AllAsyncRoute', 'children': ['PoolRoute|A', 'PoolRoute|B']}}}",
            "'/././':{'type':'replicate','to':['A','B'],'wait':'min_acks','prefer':1,"},
           {"{'type': 'OperationSelectorRoute', 'default_policy': 'PoolRoute|A', "
            "'operation_policies': {'get': 'PoolRoute|B', 'lease-get': 'PoolRoute|B'}}",
            "'commands':{'get':'B','mg':'B'},'default':'A'"},
           {"{'type': 'OperationSelectorRoute', 'default_policy': 'AllSyncRoute|Pool|A', "
            "'operation_policies': {'get': 'PoolRoute|B'}}",
            "'mg':'B'},'default':'replicas'"},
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
           {"{'pools': {'A': {'servers': ['a:1:caret']}}, 'route': 'Pool|A'}",
            "not speak \"caret\""},
           {"{'routes': {'east': 'NullRoute'}}", "/region/cluster/"},
           {"{'routes': {'/a/b/': 'NullRoute'}}", "without a routing prefix go to \"/a/b/\""},
       })) {
    expect(mcrouter(file), part);
  }
}

}  // namespace
}  // namespace keyway::importing
