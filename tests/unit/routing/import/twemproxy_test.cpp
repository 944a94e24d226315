#include "tests/unit/routing/import/account.hpp"

namespace keyway::importing {
namespace {

TEST_CASE("each twemproxy setting is carried over, noted or refused") {
  for (const auto& [lines, part] : std::to_array<Case>({
           {"", "'servers':['a:11211'],'distribution':'ketama','hash':'fnv1a_64'"},
           {"", "note: file:1: p: twemproxy waits for ever"},
           {"", "{'address':'unix:/run/p.sock','mode':'0660','route':'p'}"},
           {"   - Big:11211:2", "{'address':'big:11211','name':'Big','weight':2}"},
           {"   - ::1:11212:1\n   - /m.sock:1 m",
            "'[::1]:11212',{'address':'unix:/m.sock','name':'m'}"},
           {"   - b:1:1", "'on_failure':'error'"},
           {"   - b:1:1\n  auto_eject_hosts: false", "'on_failure':'error'"},
           {"  auto_eject_hosts: true", "'on_failure':'rehash','health':{'failures':2}"},
           {"  reuseport: true", "note: file:5: p.reuseport: not carried over"},
           {"   - b:11211", "error: file:5: p.servers[1]: must be host:port:weight"},
           {"   - a:11211:1 other", "in this pool twice"},
           {"  distribution: random", "'distribution':'ketama'"},
           {"   - b:1:1\n  distribution: random",
            "error: file:6: p.distribution: keyway has no \"random\""},
           {"  hash: jenkin", "did you mean \"jenkins\""},
           {"  hash_tag: {}", "two characters in quotes"},
           {"  timout: 1", "did you mean \"timeout\""},
           {"  redis_db: 0", "note: file:5: p.redis_db: not carried over"},
           {"  redis_auth: x", "applies only to Redis"},
           {"  redis: true", "every pool is for Redis"},
           {"q:\n  redis: true\n  sentinel: x", "note: file:5: q: is left out"},
           {"  server_failure_limit: 0", "'health':{'failures':1}"},
           {"  server_failure_limit: 9999999999", "'health':{'failures':1000}"},
           {"  timeout: 99999999", "p.timeout: becomes 3600000"},
           {"   - 127.1:01:1", "{'address':'127.0.0.1:1','name':'127.1:01'}"},
           {"   - '/a b:1 c'", "{'address':'unix:/ab','name':'c'}"},
           {"   - 'b:1:1 '", "hashes an empty name"},
           {"q:\n  listen: :::1\n  servers: [a:1:1]",
            "{'address':'[::]:1','route':'q'},{'address':'0.0.0.0:1','route':'q'}"},
           {"q:\n  listen: 0:1\n  servers: [a:1:1]", "{'address':'0.0.0.0:1','route':'q'}"},
           {"q:\n  listen: /q 0\n  servers: [a:1:1]", "{'address':'unix:/q','route':'q'}"},
           {"  <<: [{hash: md5, timeout: 1}, {hash: crc16}]\n  timeout: 2",
            "'hash':'md5','timeout_ms':2"},
           {"  <<: 1", "unknown key \"<<\""},
           {"q: &q\n  hash: md5", "note: file:5: q: has an anchor and no"},
           {"q: &q\n  hash: md5\nr: *q", "error: file:7: r.listen: is required"},
           {"  listen: a:1", "duplicate key"},
           {"   - b:1:1 caf\xe9", "error: file:5: YAML: a value holds bytes that are not UTF-8"},
           {"q: &x [*x]", "error: file:5: YAML: an alias is inside"},
           {"q:\n\tlisten: a:1\n\thash: md5", "line 6 has a tab"},
           {"---\nq: 1", "more after the end"},
       })) {
    const std::string start = "p:\n  listen: /run/p.sock 0660\n  servers:\n   - a:11211:1\n";
    expect(from_twemproxy(start + lines), part);
  }
  expect(from_twemproxy("# nothing"), "empty");
}

}  // namespace
}  // namespace keyway::importing
