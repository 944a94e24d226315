// A store that one process has given up, and that reaches its server after others have gone on.

#include "proxy/sharing/sheet.hpp"
#include "tests/unit/simulation/sabotage.hpp"
#include "tests/unit/simulation/seeds.hpp"

namespace keyway::simulation {
namespace {

/// Two processes before a server and its spare. The first one's link to the server is stuck.
struct StuckLink {
  explicit StuckLink(Mechanism off = Mechanism::none) {
    turn_off(off, world);
    REQUIRE(world.ask(sick, request_for(Command::set, "key", "first")).ok());
    timeline.run_for(2s);
    world.server(0).hold_commands_of(0);
  }

  void give_up_a_store() {
    REQUIRE(world.ask(sick, request_for(Command::set, "key", "old")).ok());
    timeline.run_for(1s);
  }

  /// What the second process reads of a key that it has just set.
  std::string read_back(const std::string& key) {
    REQUIRE(world.ask(well, request_for(Command::set, key, "new")).ok());
    return read(key);
  }

  std::string read(const std::string& key) {
    const Reply reply = world.ask(well, request_for(Command::get, key));
    REQUIRE_FALSE(reply.failed());
    return std::string(reply.value.view());
  }

  std::set<sharing::LateStore> listed() const {
    std::set<sharing::LateStore> stores;
    for (auto& [id, section] : sharing::read_sheet(*world.server(1).value("keyway:2:record"))) {
      for (auto& [server, entry] : section.record) {
        stores.merge(entry.late.stores);
      }
    }
    return stores;
  }

  Timeline timeline{1};
  World world{timeline, 2};
  config::Config config = configuration(R"({"type": "failover", "to": ["p0", "p1"]})", {1, 1});
  Client& sick = world.start(config).add_client(0);
  Client& well = world.start(config).add_client(0);
};

/// The read falls between the store and the delete that follows it.
bool late_store_is_read(Mechanism off) {
  StuckLink stuck(off);
  stuck.give_up_a_store();
  stuck.read_back("key");
  Server& server = stuck.world.server(0);
  while (server.value("key") != "old") {
    REQUIRE_FALSE(server.commands_of(0).empty());
    server.step(0);
  }
  return stuck.read("key") == "old";
}

TEST_CASE("a store that runs late is not read") {
  CHECK_FALSE(late_store_is_read(Mechanism::none));
  CHECK(late_store_is_read(Mechanism::late_stores));
}

TEST_CASE("a late store bars its own key alone, and only until it has run") {
  StuckLink stuck;
  stuck.give_up_a_store();
  CHECK(stuck.read_back("key").empty());
  CHECK(stuck.read_back("other") == "new");
  stuck.world.server(0).resume();
  stuck.timeline.run_for(700ms);
  CHECK(stuck.read_back("key") == "new");
  CHECK(stuck.listed().empty());
}

TEST_CASE("a late store bars its key for no longer than its connection can last") {
  StuckLink stuck;
  stuck.give_up_a_store();
  SUBCASE("its sender stays cut off") {}
  SUBCASE("its sender dies") {
    stuck.world.processes().front()->kill();
  }
  stuck.timeline.run_for(4s);
  CHECK(stuck.read_back("key").empty());
  stuck.timeline.run_for(1s);
  CHECK(stuck.read_back("key") == "new");
  CHECK(stuck.listed().empty());
}

TEST_CASE("the record lists only so many late stores") {
  StuckLink stuck;
  for (int number = 0; number < 1000; ++number) {
    Client& client = stuck.world.processes().front()->add_client(0);
    client.send(request_for(Command::set, std::to_string(number)), [](const Reply&) {});
  }
  stuck.timeline.run_for(1s);
  CHECK(stuck.listed().size() == 256);
}

}  // namespace
}  // namespace keyway::simulation
