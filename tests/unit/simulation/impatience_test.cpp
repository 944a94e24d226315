// What one bad server costs clients, in the time of the simulation, with default settings.

#include "tests/unit/simulation/seeds.hpp"

namespace keyway::simulation {
namespace {

TEST_CASE("a frozen server delays no read or plain write by more than 250 ms, and fails none") {
  for (std::uint64_t seed = 0; seed < 12; ++seed) {
    Timeline timeline(seed);
    World world(timeline, 2);
    const config::Config config =
        seed % 3 == 0 ? configuration(R"("p0")", {2}) : configuration(two_replicas, {1, 1});
    Process& process = world.start(config, 2);
    timeline.run_for(1s + timeline.up_to(200ms));
    Duration longest{};
    std::size_t answered = 0;
    for (int count = 0; count < 400; ++count) {
      timeline.after(timeline.up_to(9s), [&, count] {
        const Command command = std::array{Command::get, Command::set, Command::remove}[count % 3];
        process.add_client(count % 2).send(request_for(command, std::to_string(count % 20)),
                                           [&, sent = timeline.now()](const Reply& reply) {
                                             longest = std::max(longest, timeline.now() - sent);
                                             answered += reply.failed() ? 0 : 1;
                                           });
      });
    }
    timeline.run_for(1s);
    world.server(seed % 2).stop();
    timeline.run_for(4s);
    world.server(seed % 2).resume();
    timeline.run_for(5s);
    CAPTURE(seed);
    CHECK(longest / 1.0ms <= 250);
    CHECK(answered == 400);
    CHECK(process.state_of(seed % 2).serving());
  }
}

TEST_CASE("another server decides within 3 s of a loss, and the first again after its return") {
  for (const auto fault : {&Server::cut_off, &Server::stop}) {
    Timeline timeline(1);
    World world(timeline, 2);
    const config::Config config = configuration(two_replicas, {1, 1});
    Client& client = world.start(config).add_client(0);
    world.start(config);
    REQUIRE(world.ask(client, request_for(Command::set, "counter", "0")).ok());
    const auto time_to_count = [&] {
      const Time began = timeline.now();
      while (!world.ask(client, request_for(Command::incr, "counter")).ok() &&
             timeline.now() < began + 10s) {
        timeline.run_for(20ms);
      }
      return (timeline.now() - began) / 1.0ms;
    };
    (world.server(0).*fault)();
    CHECK(time_to_count() < 3000);
    world.server(0).resume();
    for (int count = 0; count < 100; ++count) {
      CHECK(time_to_count() < 3000);
      timeline.run_for(50ms);
    }
    CHECK(world.server(0).value("counter") == "101");
  }
}

TEST_CASE("processes that set, delete and increment one key do not wait for each other") {
  Timeline timeline(1);
  World world(timeline, 2);
  Duration longest{};
  std::size_t failures = 0;
  std::function<void(Client&)> work = [&](Client& client) {
    const Command command =
        std::array{Command::set, Command::remove, Command::incr}[timeline.below(3)];
    client.send(request_for(command, "key", command == Command::set ? "1" : ""),
                [&, sent = timeline.now()](const Reply& reply) {
                  longest = std::max(longest, timeline.now() - sent);
                  failures += reply.failed() ? 1 : 0;
                  work(client);
                });
  };
  for (int count = 0; count < 4; ++count) {
    Process& process = world.start(configuration(two_replicas, {1, 1}));
    timeline.after(1s, [&] { work(process.add_client(0)); });
  }
  timeline.run_for(11s);
  CHECK(longest / 1.0ms < 150);
  CHECK(failures == 0);
  work = [](Client& /*client*/) {};
  timeline.run_for(1s);
}

TEST_CASE("an item is refilled though another key's delete has taken its slot") {
  Timeline timeline(1);
  World world(timeline, 2);
  Client& client = world.start(configuration(two_replicas, {1, 1})).add_client(0);
  std::string other;
  for (int number = 0; Key(other).hash() % 4096 != Key("counter").hash() % 4096; ++number) {
    other = std::to_string(number);
  }
  world.server(1).set("counter", "7");
  REQUIRE(world.ask(client, request_for(Command::remove, other)).status == Status::not_found);
  CHECK(world.ask(client, request_for(Command::get, "counter")).value.view() == "7");
  CHECK_FALSE(world.server(0).value("counter"));
  CHECK(world.ask(client, request_for(Command::incr, "counter")).number == 8);
}

}  // namespace
}  // namespace keyway::simulation
