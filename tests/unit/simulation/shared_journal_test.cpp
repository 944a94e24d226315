// The shared journal in the situations that chance seldom brings about, and its cost to a large
// fleet.

#include <algorithm>
#include <numeric>

#include "proxy/journal/own_keys.hpp"
#include "tests/unit/simulation/sabotage.hpp"
#include "tests/unit/simulation/seeds.hpp"

namespace keyway::simulation {
namespace {

using namespace std::string_view_literals;

config::Config failover(std::size_t spares, const std::string& settings = "") {
  return configuration(R"({"type": "failover", "to": ["p0", "p1"])" + settings + "}", {1, spares});
}

TEST_CASE("a log that a keeper brings back late is not replayed again") {
  Timeline timeline(1);
  World world(timeline, 3);
  const config::Config config = failover(2, R"(, "conditional_writes": "fail")");
  Process& holder = world.start(config);
  Client& client = holder.add_client(0);
  REQUIRE(world.ask(client, request_for(Command::add, "lock", "first")).ok());
  world.server(0).cut_off();
  REQUIRE_FALSE(world.ask(client, request_for(Command::remove, "lock")).failed());
  holder.kill();

  world.server(2).cut_off();
  world.server(0).resume();
  Client& next = world.start(config).add_client(0);
  timeline.run_for(1s);
  REQUIRE(world.ask(next, request_for(Command::add, "lock", "second")).ok());
  world.server(2).resume();
  timeline.run_for(3s);
  CHECK(world.processes().back()->runtime().fleet.sharing.open_logs == 0);
  CHECK(world.server(0).value("lock") == "second");
}

/// The record goes while a server is away, and then so does the only process that knew of that.
bool old_value_outlives_the_record(Mechanism off) {
  Timeline timeline(1);
  World world(timeline, 2);
  turn_off(off, world);
  Process& writer = world.start(failover(1));
  timeline.run_for(1s);
  world.server(0).set("key", "old");
  world.server(0).cut_off();
  REQUIRE(world.ask(writer.add_client(0), request_for(Command::set, "key", "new")).ok());
  timeline.run_for(2s);
  world.server(1).evict("keyway:2:record");
  timeline.run_for(250ms);
  writer.kill();
  world.server(0).resume();
  Client& reader = world.start(failover(1)).add_client(0);
  return world.ask(reader, request_for(Command::get, "key")).value.view() == "old";
}

TEST_CASE("a record that has gone is written again from memory") {
  CHECK_FALSE(old_value_outlives_the_record(Mechanism::none));
  CHECK(old_value_outlives_the_record(Mechanism::rewrites));
}

TEST_CASE("a process that alone has lost a server takes it from nobody") {
  Timeline timeline(1);
  World world(timeline, 2);
  Client& sick = world.start(failover(1)).add_client(0);
  Client& healthy = world.start(failover(1)).add_client(0);
  REQUIRE(world.ask(healthy, request_for(Command::set, "counter", "0")).ok());
  world.server(0).cut_off_from(0);
  for (std::uint64_t number = 1; number <= 500; ++number) {
    REQUIRE(world.ask(sick, request_for(Command::set, std::to_string(number))).ok());
    REQUIRE(world.ask(sick, request_for(Command::incr, "counter")).failed());
    REQUIRE(world.ask(healthy, request_for(Command::incr, "counter")).number == number);
    timeline.run_for(20ms);
  }
}

/// Ten processes find a server back, whose log is lost, at the same moment.
std::size_t flushes_after_a_loss(Mechanism off) {
  Timeline timeline(1);
  World world(timeline, 2);
  turn_off(off, world);
  const config::Config config = failover(1);
  std::size_t flushes = 0;
  world.server(0).on_executed = [&](const Request& request) {
    flushes += request.command == Command::flush_all ? 1 : 0;
  };
  world.server(0).set("key0", "old");
  world.server(0).stop();
  Client& writer = world.start(config).add_client(0);
  for (int number = 0; number < 30; ++number) {
    REQUIRE(world.ask(writer, request_for(Command::set, "key" + std::to_string(number))).ok());
  }
  timeline.run_for(2s);
  world.processes().front()->kill();
  world.server(1).evict("keyway:2:page");
  world.server(0).resume();
  for (int count = 0; count < 10; ++count) {
    world.start(config, 1, {5ms, 0ms});
  }
  timeline.run_for(3s);
  CHECK_FALSE(world.server(0).value("key0"));
  CHECK(world.processes().back()->state_of(0).serving());
  return flushes;
}

TEST_CASE("a server whose notes are lost is flushed once") {
  CHECK(flushes_after_a_loss(Mechanism::none) == 1);
  CHECK(flushes_after_a_loss(Mechanism::leases) > 1);
}

TEST_CASE("a server comes back with its items however often the keepers changed in its outage") {
  Timeline timeline(1);
  constexpr std::size_t spares = 14;
  World world(timeline, 1 + spares);
  Client& client = world.start(failover(spares)).add_client(0);
  world.start(failover(spares));
  timeline.run_for(1s);
  world.server(0).set("kept", "value");
  world.server(0).cut_off();
  std::vector<std::size_t> left(spares);
  std::iota(left.begin(), left.end(), 1);
  while (left.size() > 2) {
    const auto keeper = std::ranges::find_if(
        left, [&](std::size_t index) { return world.server(index).has_stored("keyway:2:record"); });
    REQUIRE(keeper != left.end());
    world.server(*keeper).cut_off();
    left.erase(keeper);
    timeline.run_for(3s);
    REQUIRE(world.ask(client, request_for(Command::set, std::to_string(left.size()))).ok());
  }
  for (std::size_t index = spares + 1; index-- > 0;) {
    world.server(index).resume();
    timeline.run_for(2s);
  }
  timeline.run_for(8s);
  CHECK(world.ask(client, request_for(Command::get, "kept")).value.view() == "value");
  CHECK(world.processes().back()->runtime().fleet.sharing.open_logs == 0);
}

TEST_CASE("a key that is written again and again is noted once") {
  Timeline timeline(1);
  World world(timeline, 2);
  world.server(0).cut_off();
  Client& client = world.start(failover(1)).add_client(0);
  for (int count = 0; count < 50; ++count) {
    REQUIRE(world.ask(client, request_for(Command::set, "key")).ok());
  }
  CHECK(world.count(Count::journal_shared) == 1);
}

TEST_CASE("a process that has not reloaded learns of writes by one whose keepers have changed") {
  Timeline timeline(1);
  World world(timeline, 40);
  const std::string route = R"({"type": "replicate", "to": ["p0", "p1"]})";
  Process& writer = world.start(configuration(route, {1, 3}));
  Client& reader = world.start(configuration(route, {1, 3})).add_client(0);
  world.server(0).set("key", "old");
  writer.reload(configuration(route, {1, 39}));
  world.server(0).cut_off_from(writer.number());
  timeline.run_for(500ms);
  CHECK(writer.runtime().fleet.sharing.keepers > 3);
  REQUIRE(world.ask(writer.add_client(0), request_for(Command::set, "key", "new")).ok());
  writer.kill();
  timeline.run_for(1s);
  CHECK(world.ask(reader, request_for(Command::get, "key")).value.view() != "old");
}

TEST_CASE("a note whose only keeper leaves while it is being shared is still replayed") {
  const auto with_spare = [](const std::string& port) {
    return configuration(R"({"route": {"type": "failover", "to": ["main", "spare"]}, "pools": {
        "main": {"servers": ["127.0.0.1:1"]},
        "spare": {"resize_s": 0, "servers": ["127.0.0.1:)" +
                         port + R"("]}}})");
  };
  for (Duration delay{}; delay < 200ms; delay += 10ms) {
    Timeline timeline(1);
    World world(timeline, 3);
    world.server(0).set("key", "old");
    Process& process = world.start(with_spare("2"), 1, {0ms, 15ms, 0ms});
    Client& client = process.add_client(0);
    timeline.run_for(1s);
    world.server(0).cut_off();
    timeline.after(delay, [&] { process.reload(with_spare("3")); });
    REQUIRE(world.ask(client, request_for(Command::set, "key", "new")).ok());
    timeline.run_for(1s);
    world.server(0).resume();
    timeline.run_for(3s);
    CHECK(process.state_of(0).serving());
    CHECK_FALSE(world.server(0).value("key"));
  }
}

TEST_CASE("a process stops using a server whose replay is stuck") {
  Timeline timeline(1);
  World world(timeline, 2);
  const config::Config config = failover(1);
  Process& writer = world.start(config);
  Client& reader = world.start(config).add_client(0);
  world.server(0).set("key", "old");
  world.server(0).intercept = [](const Request& request, Reply& reply) {
    const bool takes_lease = request.is_write() && request.key.view().starts_with("keyway:2:lease");
    reply.status = takes_lease ? Status::not_stored : Status::ok;
    return !reply.ok();
  };
  timeline.run_for(1s);
  world.server(0).cut_off_from(writer.number());
  REQUIRE(world.ask(writer.add_client(0), request_for(Command::set, "key", "new")).ok());
  timeline.run_for(1s);
  CHECK(world.ask(reader, request_for(Command::get, "key")).status == Status::not_found);
  CHECK(world.server(0).value("key") == "old");
}

TEST_CASE("the lease of a process that is killed is taken over") {
  Timeline timeline(1);
  World world(timeline, 2);
  const config::Config config = failover(1);
  world.server(0).set("key", "old");
  world.server(0).cut_off_from(0);
  Client& writer = world.start(config).add_client(0);
  world.server(0).set(std::string(own_keys::lease(hash_bytes("p0\000127.0.0.1:1"sv)).view()), "");
  Process& other = world.start(config);
  REQUIRE(world.ask(writer, request_for(Command::set, "key", "new")).ok());
  timeline.run_for(300ms);
  CHECK(world.server(0).value("key"));
  timeline.run_for(900ms);
  CHECK_FALSE(world.server(0).value("key"));
  CHECK(other.state_of(0).serving());
}

TEST_CASE("what no keeper could take is counted, and shared when one can") {
  Timeline timeline(1);
  World world(timeline, 2);
  const config::Config config = configuration(two_replicas, {1, 1});
  Process& writer = world.start(config);
  timeline.run_for(1s);
  world.server(0).set("key", "old");
  world.server(0).cut_off();
  world.server(1).intercept = [](const Request& request, Reply& reply) {
    const bool is_refused = request.is_write() && request.key.view().starts_with("keyway:2:");
    reply.status = is_refused ? Status::out_of_memory : Status::ok;
    return is_refused;
  };
  REQUIRE(world.ask(writer.add_client(0), request_for(Command::set, "key", "new")).ok());
  CHECK(writer.count(Count::journal_unshared) > 0);
  world.server(1).intercept = {};
  timeline.run_for(2s);
  writer.kill();
  world.server(0).resume();
  world.start(config);
  timeline.run_for(2s);
  CHECK_FALSE(world.server(0).value("key"));
}

TEST_CASE("a write that no keeper has room to note leaves no old value") {
  Timeline timeline(1);
  World world(timeline, 2);
  const config::Config config = configuration(two_replicas, {1, 1});
  Process& writer = world.start(config);
  timeline.run_for(1s);
  world.server(0).set("key", "old");
  world.server(0).cut_off();
  world.server(1).intercept = [](const Request& request, Reply& reply) {
    const bool is_refused =
        request.command == Command::add && request.key.view().starts_with("keyway:2:count");
    reply.status = is_refused ? Status::out_of_memory : Status::ok;
    return is_refused;
  };
  REQUIRE(world.ask(writer.add_client(0), request_for(Command::set, "key", "new")).ok());
  writer.kill();
  world.server(0).resume();
  Client& reader = world.start(config).add_client(0);
  CHECK(world.ask(reader, request_for(Command::get, "key")).value.view() == "new");
  timeline.run_for(2s);
  CHECK(world.ask(reader, request_for(Command::get, "key")).value.view() == "new");
  CHECK(world.count(Count::journal_flushes) == 1);
}

/// Two zones of five servers, and a great many keyways.
class LargeFleet {
 public:
  static constexpr std::size_t processes = sanitized ? 40 : 1000;

  /// The requests a second for keyway's own items, and the bytes a second of their values.
  struct Load {
    double busiest_server;
    double kilobytes;
    double each_process;
  };

  LargeFleet() : counts_(10), world_(timeline_, 10) {
    const config::Config config = configuration(two_replicas, {5, 5});
    for (std::size_t count = 0; count < processes; ++count) {
      clients_.push_back(&world_.start(config).add_client(0));
      timeline_.run_for(Duration{200ms} / processes);
    }
    // It opens every connection. What is measured is what goes on afterwards.
    for (Client* client : clients_) {
      client->send({.command = Command::flush_all}, [](const Reply& /*reply*/) {});
    }
    timeline_.run_for(100ms);
    for (std::size_t index = 0; index < counts_.size(); ++index) {
      Server& server = world_.server(index);
      server.intercept = [this, index, &server](const Request& request, Reply& reply) {
        const std::string_view key = request.key.view();
        if (!key.starts_with("keyway:") || is_about_mark(key)) {
          return false;
        }
        reply = server.execute(request);
        ++counts_[index].first;
        counts_[index].second += request.value.size() + reply.value.size();
        return true;
      };
    }
    timeline_.run_for(1s);
  }

  /// Each process writes that often, to any of the five shards.
  Load measure(std::string_view name, std::size_t writes_a_second,
               std::size_t writers = processes) {
    constexpr std::chrono::seconds span{2};
    std::ranges::fill(counts_, std::pair(0, 0));
    for (std::size_t count = 0; count < writers * writes_a_second * span.count(); ++count) {
      timeline_.after(timeline_.up_to(span), [this, client = clients_[count % writers]] {
        client->send(request_for(Command::set, "key" + std::to_string(++written_)),
                     [this](const Reply& reply) { failures += reply.ok() ? 0 : 1; });
      });
    }
    timeline_.run_for(span);
    const auto rate = [&](std::size_t count) { return static_cast<double>(count) / span.count(); };
    const auto [requests, bytes] = std::ranges::max(counts_);
    Load load{rate(requests), rate(bytes) / 1000, 0};
    for (const auto& each : counts_) {
      load.each_process += rate(each.first) / processes;
    }
    MESSAGE(std::string(name), ": ", load.busiest_server, " requests and ", load.kilobytes,
            " kB a second on the busiest server; ", load.each_process, " from each process");
    return load;
  }

  World& world() { return world_; }
  std::size_t failures = 0;

 private:
  Timeline timeline_{1};
  std::vector<std::pair<std::size_t, std::size_t>> counts_;
  std::vector<Client*> clients_;
  std::size_t written_ = 0;
  /// Last, for it lets time pass as it ends.
  World world_;
};

TEST_CASE("the load of a thousand processes on the keepers") {
  LargeFleet fleet;
  World& world = fleet.world();
  CHECK(fleet.measure("at rest", 0).each_process <= 5.1);

  world.server(0).cut_off_from(0);
  // The writer and whoever replays make some thousands between them, whatever the fleet's size.
  CHECK(fleet.measure("one process cut off", 500, 1).each_process <
        8 + 2500.0 / LargeFleet::processes);
  world.server(0).resume();
  world.timeline().run_for(1s);

  const std::uint64_t shared = world.count(Count::journal_shared);
  const std::uint64_t replays = world.count(Count::journal_replays);
  world.server(0).cut_off();
  // One write in five is for the lost server, and takes three requests on each of three keepers.
  CHECK(fleet.measure("a server down", 5).each_process < 5 + 9 * 2);
  world.server(0).resume();
  CHECK(fleet.measure("its return", 0).each_process < 25);
  world.timeline().run_for(2s);

  CHECK(world.count(Count::journal_shared) - shared > LargeFleet::processes);
  CHECK(world.count(Count::journal_replays) - replays ==
        world.count(Count::journal_shared) - shared);
  CHECK(world.count(Count::journal_unshared) == 0);
  CHECK(fleet.failures == 0);
  CHECK(std::ranges::all_of(world.processes(), [](const auto& process) {
    return process->state_of(0).serving() && !process->state_of(0).journal->in_doubt();
  }));
}

}  // namespace
}  // namespace keyway::simulation
