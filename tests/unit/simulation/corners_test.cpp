// Orders of events that random schedules meet too seldom.

#include <doctest/doctest.h>

#include "tests/unit/simulation/world.hpp"

namespace keyway::simulation {
namespace {

TEST_CASE("a hot copy is not kept from a place that fell behind while it was being read") {
  std::string route;
  std::string read_key = "key";
  std::string written_key = "key";
  SUBCASE("a follower") {
    route = R"({"type": "replicate", "wait": "min_acks", "repair": false,
        "to": ["p0", {"type": "failover", "on_miss": "next", "to": ["p1", "p2"]}]})";
  }
  SUBCASE("a region") {
    route = R"({"type": "routing_prefix", "wait": "first", "default": "/east/a/", "routes": {
        "/east/a/": "p0", "/west/a/": {"type": "failover", "on_miss": "next", "to": ["p1", "p2"]}}})";
    read_key = "/west/a/key";
    written_key = "/*/a/key";
  }
  Timeline timeline(1);
  World world(timeline, 3);
  config::Config config =
      configuration(R"({"type": "hot", "threshold": 1, "ttl_ms": 60000, "to": )" + route + "}",
                    {1, 1, 1}, R"("timeout_ms": 400)");
  config.journal.share = false;
  Process& process = world.start(config);
  Client& reader = process.add_client(0);
  Client& writer = process.add_client(0);
  const Request get = request_for(Command::get, read_key);
  while (process.count(Count::hot_fetches) == 0) {
    world.ask(reader, get);
  }
  world.server(2).set("key", "old");
  world.server(1).stop();
  timeline.after(200ms, [&] {
    writer.send(request_for(Command::set, written_key, "new"),
                [](const Reply& set) { CHECK(set.ok()); });
  });
  REQUIRE(world.ask(reader, get).value.view() == "old");
  REQUIRE(writer.idle());
  CHECK(world.ask(reader, get).value.view() != "old");
}

TEST_CASE("a follower that misses while one of its own replicas is away loses the item there too") {
  Timeline timeline(1);
  World world(timeline, 3);
  const std::string route =
      R"({"type": "replicate", "to": ["p0", {"type": "replicate", "to": ["p1", "p2"]}]})";
  Client& client = world.start(configuration(route, {1, 1, 1})).add_client(0);
  world.server(0).set("key", "old");
  world.server(1).set("key", "old");
  Request remove{.command = Command::meta_delete, .key = Key("key")};
  remove.cas = world.ask(client, request_for(Command::gets, "key")).cas;
  world.server(1).cut_off();
  timeline.run_for(1s);
  REQUIRE(world.ask(client, remove).ok());
  world.server(1).resume();
  timeline.run_for(5s);
  CHECK(world.ask(client, request_for(Command::get, "key")).status == Status::not_found);
}

TEST_CASE("a follower that was behind is not given the item of one that has missed the write") {
  Timeline timeline(1);
  World world(timeline, 3);
  config::Config config = configuration(
      R"({"type": "replicate", "wait": "min_acks", "min_acks": 2, "to": ["p0",
          {"type": "operation", "default": "p1", "commands": {"md": {"type": "error"}}}, "p2"]})",
      {1, 1, 1}, R"("timeout_ms": 400)");
  config.journal.share = false;
  Client& client = world.start(config).add_client(0);
  world.server(2).stop();
  REQUIRE(world.ask(client, request_for(Command::set, "key", "old")).ok());
  Request remove{.command = Command::meta_delete, .key = Key("key")};
  remove.cas = world.ask(client, request_for(Command::gets, "key")).cas;
  timeline.after(50ms, [&] { world.server(2).resume(); });
  REQUIRE(world.ask(client, remove).ok());
  CHECK(!world.server(2).value("key"));
}

TEST_CASE("an old item does not stay on a replica that has evicted the mark against it") {
  Timeline timeline(1);
  World world(timeline, 2);
  const config::Config config = configuration(two_replicas, {1, 1});
  Client& lonely = world.start(config).add_client(0);
  Client& other = world.start(config).add_client(0);
  REQUIRE(world.ask(other, request_for(Command::set, "key", "old")).ok());
  timeline.run_for(1s);
  world.server(0).cut_off_from(0);
  REQUIRE(world.ask(lonely, request_for(Command::set, "key", "new")).ok());
  world.server(1).evict("keyway:2:slot");
  world.server(1).evict("keyway:2:mark");
  Request append = request_for(Command::append, "key", "er");
  append.mode = StoreMode::append;
  REQUIRE(world.ask(other, append).ok());
  REQUIRE(world.server(1).value("key") == "older");
  timeline.run_for(1050ms);
  CHECK(world.ask(lonely, request_for(Command::get, "key")).status == Status::not_found);
  timeline.run_for(1s);
  CHECK(world.ask(other, request_for(Command::get, "key")).status == Status::not_found);
}

TEST_CASE("a lock that a replay has removed from the first replica is not granted again") {
  Timeline timeline(1);
  World world(timeline, 2);
  const config::Config config = configuration(two_replicas, {1, 1});
  Client& holder = world.start(config).add_client(0);
  Client& rival = world.start(config).add_client(0);
  REQUIRE_FALSE(world.ask(holder, request_for(Command::remove, "lock")).failed());
  REQUIRE(world.ask(holder, request_for(Command::add, "lock", "first")).ok());
  timeline.run_for(300ms);
  REQUIRE(world.server(0).execute(request_for(Command::remove, "lock")).ok());
  CHECK(world.ask(rival, request_for(Command::add, "lock", "second")).status == Status::not_stored);
}

TEST_CASE("a write that a key's former server takes as a stand-in removes the item there") {
  Timeline timeline(1);
  World world(timeline, 2);
  const std::string settings = R"("protocol": "text", "on_failure": "rehash",)";
  Process& process = world.start(configuration(R"("p0")", {1}, settings));
  Client& client = process.add_client(0);
  const auto store_all = [&](const std::string& value) {
    for (char key = 'a'; key <= 'z'; ++key) {
      REQUIRE(world.ask(client, request_for(Command::set, {key}, value)).ok());
    }
  };
  store_all("old");
  process.reload(configuration(R"("p0")", {2}, settings));
  timeline.run_for(1s);
  world.server(1).cut_off();
  store_all("new");
  world.server(1).resume();
  timeline.run_for(10s);
  for (char key = 'a'; key <= 'z'; ++key) {
    CHECK(world.ask(client, request_for(Command::get, {key})).value.view() != "old");
  }
}

}  // namespace
}  // namespace keyway::simulation
