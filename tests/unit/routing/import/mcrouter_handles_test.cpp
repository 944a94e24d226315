#include "tests/unit/routing/import/account.hpp"

namespace keyway::importing {
namespace {

TEST_CASE("a handle by itself keeps its way of reading and of waiting") {
  for (
      const auto& [route, part] : std::to_array<Case>({
          {"'RandomRoute|Pool|A'", "'A-1'],'read':'spread','on_miss':'miss','repair':false}"},
          {"'LatestRoute|Pool|A'", "'A-1'],'read':'spread','on_miss':'miss','repair':false}"},
          {"'AllFastestRoute|Pool|A'", "'A-1'],'wait':'min_acks','read':'fastest'"},
          {"'AllInitialRoute|Pool|A'", "'A-1'],'wait':'min_acks','on_miss':'miss'"},
          {"'AllAsyncRoute|Pool|A'", "'A-1'],'wait':'min_acks','on_miss':'miss'"},
          {"'AllMajorityRoute|Pool|A'", "'A-1'],'min_acks':2,'wait':'min_acks'"},
          {"'MissFailoverRoute|Pool|A'", "{'type':'failover','to':['A-0','A-1'],'on_miss':'next'}"},
          {R"('ErrorRoute|\\@ 5\\% or 6\\%')", "'message':'@5%or6%'"},
          {"'ErrorRoute|100% a@b'", "'message':'100%a@b'"},
          {"['PoolRoute|%name%']", R"(route[0]: "PoolRoute|%name%": macros are not)"},
          {"'DevNullRoute'", "{'type':'null','stored':false}"},
          {"'NullRoute'", "{'type':'null','stored':false}"},
          {"'LoggingRoute|FailoverRoute|Pool|A'", "'to':['A-0','A-1'],'max_ttl_s':0"},
          {"'LoggingRoute|Pool|A'", "exactly one target"},
          {"'PoolRoute|A'", R"(set "failed_reads": "miss")"},
          {"{'type': 'ModifyExptimeRoute', 'target': 'PoolRoute|A', 'exptime': 9, 'action': 'min'}",
           "'to':'A','max_ttl_s':9"},
          {"{'type': 'L1L2CacheRoute', 'l1': 'PoolRoute|B', 'l2': 'PoolRoute|A', "
           "'upgradingL1Exptime': 5}",
           "'to':'B','from':'A','max_ttl_s':5,'on_failure':'from'}"},
          {"{'type': 'WarmUpRoute', 'cold': 'PoolRoute|B', 'warm': 'PoolRoute|A', 'exptime': 1}",
           "'max_ttl_s':1"},
          {"{'type': 'WarmUpRoute', 'cold': 'RandomRoute|Pool|A', 'warm': "
           "'MissFailoverRoute|Pool|A'}",
           "{'type':'replicate','to':['A-0','A-1'],'read':'spread'}"},
          {"{'type': 'WarmUpRoute', 'cold': 'PoolRoute|B', 'warm': {'type': 'MissFailoverRoute', "
           "'children': ['PoolRoute|A', 'PoolRoute|B']}}",
           "{'type':'replicate','to':['A','B'],'prefer':1}"},
      })) {
    expect(with_route(route), part);
  }
}

TEST_CASE("policies by command are merged only where that keeps their meaning") {
  const std::string near =
      "{'type': 'WarmUpRoute', 'cold': 'PoolRoute|B', 'warm': 'PoolRoute|A', 'exptime': 2}";
  const std::string tier = "{'type':'warmup','to':'B','from':'A','max_ttl_s':2,'writes':'from'}";
  const std::string three = "{'type': 'AllSyncRoute', 'children': ['Pool|A', 'Pool|B']}";
  struct Selection {
    std::string policies;
    std::string fallback;
    std::string part;
  };
  for (const auto& [policies, fallback, part] : std::to_array<Selection>({
           {"'get': " + near, "'PoolRoute|A'", tier},
           {"'get': " + near,
            "{'type': 'AllSyncRoute', 'children': ['PoolRoute|A', {'type': 'ModifyExptimeRoute', "
            "'target': 'PoolRoute|B', 'exptime': 2}]}",
            tier},
           {"'get': {'type': 'PrefixSelectorRoute', 'policies': {'v:': " + near +
                "}, 'wildcard': 'PoolRoute|A'}",
            "'PoolRoute|A'", "'v:':" + tier},
           {"'get': " + near, "'PoolRoute|B'", "'max_ttl_s':2,'on_failure':'from'}"},
           {"'get': 'MissFailoverRoute|Pool|A'", "'AllSyncRoute|Pool|A'", "'A-1'],'repair':false}"},
           {"'get': 'RandomRoute|Pool|A', 'delete': 'AllSyncRoute|Pool|A'",
            "'AllFastestRoute|Pool|A'", "'A-1'],'read':'spread'"},
           {"'get': 'RandomRoute|Pool|A'", three, "'to':['A-0','A-1'],'read':'spread'"},
           {"'set': " + three, "'RandomRoute|Pool|A'", "'to':['A-0','A-1'],'read':'spread'"},
       })) {
    std::string route = "{'type': 'OperationSelectorRoute', 'operation_policies': {";
    route.append(policies).append("}, 'default_policy': ").append(fallback).append("}");
    expect(with_route(route), part);
  }
  expect(with_route(
             "{'type': 'OperationSelectorRoute', 'operation_policies': {'get': 'PoolRoute|A'}}"),
         "'commands':{'get':'A','gets':'A','mg':'A'}}");
  expect(
      with_route(
          "{'type': 'OperationSelectorRoute', 'operation_policies': {'lease-get': 'NullRoute'}}"),
      "'type':'operation'");
}

}  // namespace
}  // namespace keyway::importing
