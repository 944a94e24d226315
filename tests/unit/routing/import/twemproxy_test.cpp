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

}  // namespace
}  // namespace keyway::importing
