// Several processes at different distances, all reaching every server.

#include <algorithm>
#include <deque>

#include "tests/unit/simulation/sabotage.hpp"
#include "tests/unit/simulation/seeds.hpp"

namespace keyway::simulation {
namespace {

/// Many short races, each on a key of its own. Halfway, one server restarts empty.
class Races {
 public:
  Races(std::uint64_t seed, Mechanism off)
      : timeline_(seed),
        warmup_(seed % 4 == 0),
        trails_(!warmup_ && seed % 5 == 0),
        world_(timeline_, !warmup_ && seed % 3 == 0 ? 3 : 2) {
    turn_off(off, world_);
    for (std::size_t count = 0; count < 3; ++count) {
      std::vector<Duration> distances(world_.server_count());
      // In some, a process is next to the servers, and can finish a write within one trip of
      // another.
      const Duration most = count == 0 && seed % 2 == 1 ? 1us : farthest;
      std::ranges::generate(distances, [=, this] { return timeline_.up_to(most); });
      const std::vector<std::size_t> pools(world_.server_count(), 1);
      world_.start(configuration(route(count), pools), 2, distances);
    }
  }

  std::string run(Judge& judge) {
    timeline_.run_for(100ms);
    for (std::size_t number = 0; number < 20; ++number) {
      const auto kind = static_cast<Kind>(number % 5);
      plant(races_.emplace_back(Race{
          {timeline_, number, kind == Kind::list ? History::Form::text : History::Form::counter},
          kind}));
    }
    run_races();
    if (!warmup_) {
      restart_a_server();
    }
    run_races();
    for (const Race& race : races_) {
      const bool is_exact = race.kind == Kind::counter || race.kind == Kind::list;
      const Terms terms{.lag = trails_ ? 1s : 0s,
                        .loses_nothing = race.kind != Kind::overlap,
                        .may_miss_on_the_move = warmup_,
                        .never_fails = is_exact};
      if (const std::string verdict = judge.verdict(race.history, world_, terms);
          !verdict.empty()) {
        violation_ += verdict + "under " + route(0) + "\n";
      }
    }
    return violation_;
  }

  std::uint64_t count(Count count) const { return world_.count(count); }

 private:
  static constexpr Duration farthest = 4ms;
  /// The look after a copy and its undoing, each with the network's jitter.
  static constexpr Duration round_trip = 3 * (farthest + 4ms);

  enum class Kind : std::uint8_t { repair, overlap, counter, list, lock };

  struct Race {
    History history;
    Kind kind;
  };

  std::string route(std::size_t process) const {
    if (warmup_) {
      return R"({"type": "warmup", "to": "p0", "from": "p1"})";
    }
    const std::array<std::string, 3> reads{"", R"("read": "spread", "hedge_ms": 3,)",
                                           R"("read": "fastest",)"};
    return R"({"type": "replicate",)" + reads.at(process) +
           (trails_ ? R"("wait": "min_acks", )" : "") + R"("prefer": )" +
           std::to_string(process % 2) + R"(, "to": ["p0", "p1")" +
           (world_.server_count() == 3 ? R"(, "p2"]})" : "]}");
  }

  void plant(Race& race) {
    const std::size_t lacking = warmup_ ? 0 : timeline_.below(2 * world_.server_count());
    std::vector<Server*> holders;
    for (std::size_t server = 0; server < world_.server_count(); ++server) {
      if (server != lacking) {
        holders.push_back(&world_.server(server));
      }
    }
    if (race.kind != Kind::lock) {
      race.history.plant(holders);
    }
  }

  void restart_a_server() {
    Server& server = world_.server(timeline_.below(world_.server_count()));
    server.crash();
    timeline_.run_for(timeline_.up_to(300ms));
    server.resume();
    timeline_.run_for(timeline_.up_to(10ms) + 2ms);
  }

  void run_races() {
    for (Race& race : races_) {
      timeline_.after(timeline_.up_to(100ms), [this, &race] { begin(race); });
    }
    timeline_.run_for(150ms);
    await_quiet(1001ms);
    for (Race& race : races_) {
      observe(race);
      send(race, Deed::get, {}, 1us);
    }
    await_quiet({});
  }

  void await_quiet(Duration span) {
    while (waiting_ != 0 || timeline_.now() < last_answer_ + span) {
      timeline_.run_for(10ms);
    }
  }

  /// By a new client of any process, after a random pause.
  void send(Race& race, Deed deed, const History::Done& done = {}, Duration longest_pause = 12ms) {
    ++waiting_;
    timeline_.after(timeline_.up_to(longest_pause), [=, this, &race] {
      Client& client = world_.processes()[timeline_.below(3)]->add_client(timeline_.below(2));
      race.history.send(client, deed, [=, this](const History::Entry& entry) {
        --waiting_;
        last_answer_ = timeline_.now();
        if (done) {
          done(entry);
        }
      });
    });
  }

  void observe(Race& race) {
    for (std::size_t server = 0; server < world_.server_count(); ++server) {
      race.history.observe(world_.server(server));
    }
  }

  void begin(Race& race) {
    for (std::size_t count = timeline_.below(4); count > 0; --count) {
      send(race, Deed::get);
    }
    if (race.kind == Kind::repair) {
      write_once(race);
    }
    for (std::size_t count = 0; count < 4; ++count) {
      if (race.kind == Kind::overlap) {
        constexpr std::array deeds{Deed::set, Deed::set, Deed::remove, Deed::change, Deed::add};
        send(race, deeds[timeline_.below(deeds.size())]);
      } else if (race.kind == Kind::lock) {
        contend(race, 3);
      } else if (race.kind != Kind::repair) {
        change(race);
        change(race);
      }
    }
  }

  /// One delete or set among the repairs. Some increments race a delete too.
  void write_once(Race& race) {
    const bool deletes = timeline_.below(4) != 0;
    for (std::size_t count = deletes && timeline_.below(3) == 0 ? 2 : 0; count > 0; --count) {
      send(race, Deed::change);
    }
    send(race, deletes ? Deed::remove : Deed::set, [this, &race](const History::Entry& /*write*/) {
      send(race, Deed::get, {}, 2 * round_trip);
    });
  }

  /// A replica that goes back does so for a moment only, which a client's read would seldom meet.
  void change(Race& race) {
    const auto watch = [this, &race](const History::Entry& /*change*/) {
      for (Duration later = {}; later < round_trip; later += 1ms) {
        timeline_.after(later, [this, &race] { observe(race); });
      }
      send(race, Deed::get);
    };
    send(race, Deed::change, watch, 60ms);
  }

  void contend(Race& race, int tries) {
    send(race, Deed::add, [=, this, &race](const History::Entry& add) {
      if (add.reply.ok()) {
        send(race, Deed::remove, {}, 10ms);
      } else if (tries > 1) {
        contend(race, tries - 1);
      }
    });
  }

  Timeline timeline_;
  bool warmup_;
  /// Other processes may then read an old value for a moment.
  bool trails_;
  std::deque<Race> races_;
  std::size_t waiting_ = 0;
  Time last_answer_;
  std::string violation_;
  World world_;
};

TEST_CASE("a fleet keeps the promise through races and restarts") {
  std::uint64_t settled = 0;
  std::uint64_t undone = 0;
  Judge judge;
  const std::uint64_t schedules = require_no_violation(240, judge, [&](std::uint64_t seed) {
    Races races(seed, Mechanism::none);
    std::string violation = races.run(judge);
    settled += races.count(Count::replicas_settled);
    undone += races.count(Count::copies_undone);
    return violation;
  });
  CHECK(settled >= schedules / 4);
  CHECK(undone >= schedules / 4);
}

TEST_CASE("a follower that was aligned before another's second attempt is checked too") {
  Timeline timeline(1);
  World world(timeline, 3);
  Process& process =
      world.start(configuration(R"({"type": "replicate", "to": ["p0", "p1", "p2"]})", {1, 1, 1}));
  for (std::size_t server = 0; server < 3; ++server) {
    world.server(server).set("key", "1");
  }
  // Another process's set, which passed the last replica earlier, now reaches the other two.
  world.server(1).intercept = [&](const Request& request, Reply& /*reply*/) {
    if (request.cas && request.key.view() == "key" && world.server(0).value("key") == "2") {
      world.server(0).set("key", "30");
      world.server(1).set("key", "30");
    }
    return false;
  };
  CHECK(world.ask(process.add_client(0), request_for(Command::incr, "key")).number == 2);
  timeline.run_for(1s);
  CHECK(world.server(2).value("key") == "30");
}

TEST_CASE("overlapping writes end with one winner though the item is marked stale at once") {
  Timeline timeline(1);
  World world(timeline, 2);
  const config::Config config = configuration(two_replicas, {1, 1});
  Client& east = world.start(config, 1, {1us, 3ms}).add_client(0);
  Client& west = world.start(config, 1, {3ms, 1us}).add_client(0);
  Client& marker = world.start(config, 1, {1us, 1us}).add_client(0);
  for (Client* client : {&east, &west, &marker}) {
    world.ask(*client, request_for(Command::set, "other"));
  }
  timeline.run_for(1s);
  east.send(request_for(Command::set, "key", "east"), [](const Reply& set) { CHECK(set.ok()); });
  REQUIRE(world.ask(west, request_for(Command::set, "key", "west")).ok());
  REQUIRE(world.server(0).value("key") != world.server(1).value("key"));
  REQUIRE(
      world.ask(marker, {.command = Command::meta_delete, .invalidate = true, .key = Key("key")})
          .ok());
  timeline.run_for(1s);
  CHECK(world.server(0).value("key") == "west");
  CHECK_FALSE(world.server(1).value("key"));
}

TEST_CASE(
    "a follower that a delete has passed by is not refilled from one that is further behind") {
  Timeline timeline(1);
  World world(timeline, 3);
  const config::Config config = configuration(
      R"({"type": "replicate", "wait": "min_acks", "to": ["p0", "p1", "p2"]})", {1, 1, 1});
  Client& writer = world.start(config, 1, {1us, 2ms, 100ms}).add_client(0);
  Client& reader = world.start(config, 1, {1us, 1us, 1us}).add_client(0);
  world.ask(writer, request_for(Command::set, "key", "1"));
  world.ask(reader, request_for(Command::set, "other"));
  timeline.run_for(10s);
  REQUIRE(world.ask(writer, request_for(Command::incr, "key")).ok());
  REQUIRE(world.ask(writer, request_for(Command::remove, "key")).ok());
  timeline.run_for(25ms);
  REQUIRE((!world.server(1).value("key") && world.server(2).value("key")));
  world.ask(reader, request_for(Command::get, "key"));
  timeline.run_for(1s);
  CHECK(world.ask(reader, request_for(Command::get, "key")).status == Status::not_found);
}

TEST_CASE("the races break a promise when a mechanism is turned off") {
  const auto without = [](Mechanism off) {
    return [off](std::uint64_t seed) {
      Judge judge;
      return Races(seed, off).run(judge);
    };
  };
  CHECK(finds("met an old value", without(Mechanism::marks)));
  CHECK(finds("read another winner", without(Mechanism::checks)));
  CHECK(finds("met an old value", without(Mechanism::conditions)));
}

}  // namespace
}  // namespace keyway::simulation
