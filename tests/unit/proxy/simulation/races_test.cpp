// Promises 1 to 3 of a fleet: several processes at different distances, all reaching every server.

#include <algorithm>
#include <deque>
#include <numeric>

#include "tests/unit/proxy/simulation/sabotage.hpp"
#include "tests/unit/proxy/simulation/seeds.hpp"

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

  std::string run() {
    timeline_.run_for(100ms);
    for (std::size_t number = 0; number < 20; ++number) {
      Race& race = races_.emplace_back(
          Race{.key = "key" + std::to_string(number), .kind = static_cast<Kind>(number % 5)});
      plant(race);
    }
    for (const bool is_last : {false, true}) {
      for (Race& race : races_) {
        timeline_.after(timeline_.up_to(100ms), [this, &race] { begin(race); });
      }
      timeline_.run_for(50ms);
      while (waiting_ != 0 || timeline_.now() < last_answer_ + 1s) {
        timeline_.run_for(10ms);
      }
      std::ranges::for_each(races_, [this](Race& race) { judge(race); });
      if (!is_last && !warmup_) {
        restart_a_server();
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
    std::string key;
    Kind kind;
    /// The numbers that were issued, or the letters appended.
    std::vector<std::uint64_t> done;
    std::size_t begun = 0;
    std::size_t holders = 0;
    /// What a read must give from some time on.
    std::optional<std::string> settled;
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

  void plant(const Race& race) {
    const std::size_t lacking = warmup_ ? 0 : timeline_.below(2 * world_.server_count());
    for (std::size_t server = 0; server < world_.server_count(); ++server) {
      if (server != lacking && race.kind != Kind::lock) {
        world_.server(server).set(race.key, race.kind == Kind::list ? "" : "1000");
      }
    }
  }

  void restart_a_server() {
    Server& server = world_.server(timeline_.below(world_.server_count()));
    server.crash();
    timeline_.run_for(timeline_.up_to(300ms));
    server.resume();
    timeline_.run_for(timeline_.up_to(10ms) + 2ms);
  }

  void fail(const Race& race, const std::string& what) {
    violation_ += race.key + ": " + what + ", under " + route(0) + "\n";
  }

  /// By a new client of any process, after a random pause.
  void send(const Request& request, const Client::Done& done, Duration longest_pause = 12ms) {
    ++waiting_;
    timeline_.after(timeline_.up_to(longest_pause), [=, this] {
      Process& process = *world_.processes()[timeline_.below(3)];
      process.add_client(timeline_.below(2)).send(request, [=, this](const Reply& reply) {
        --waiting_;
        last_answer_ = timeline_.now();
        done(reply);
      });
    });
  }

  void read(const Race& race, const std::function<void(std::optional<std::string>)>& done = {}) {
    send(request_for(Command::get, race.key), [done](const Reply& reply) {
      if (done) {
        done(reply.ok() ? std::optional(std::string(reply.value.view())) : std::nullopt);
      }
    });
  }

  void begin(Race& race) {
    for (std::size_t count = timeline_.below(4); count > 0; --count) {
      read(race);
    }
    if (race.kind == Kind::repair) {
      write_once(race);
    }
    for (std::size_t count = 0; count < 4; ++count) {
      if (race.kind == Kind::overlap) {
        const std::array commands{Command::set, Command::set, Command::remove, Command::incr,
                                  Command::add};
        const Command command = commands[timeline_.below(commands.size())];
        const bool stores = command == Command::set || command == Command::add;
        send(request_for(command, race.key, stores ? std::to_string(++race.begun * 10) : ""),
             [](const Reply& /*reply*/) {});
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
    race.settled = deletes ? std::nullopt : std::optional(std::to_string(++race.begun));
    const bool counts = deletes && timeline_.below(3) == 0;
    for (std::size_t count = counts ? 2 : 0; count > 0; --count) {
      send(request_for(Command::incr, race.key), [](const Reply& /*reply*/) {});
    }
    send(request_for(deletes ? Command::remove : Command::set, race.key, race.settled.value_or("")),
         [this, &race, counts](const Reply& /*reply*/) {
           timeline_.after(counts || trails_ ? 1s : round_trip, [this, &race] {
             read(race, [this, &race](const std::optional<std::string>& value) {
               if (value != race.settled) {
                 fail(race, "a write was undone: read " + value.value_or("nothing"));
               }
             });
           });
         });
  }

  static std::size_t changes_in(const Race& race, const std::string& value) {
    return race.kind == Kind::counter ? std::stoull(value) - 1000 : value.size();
  }

  /// A replica that goes back does so for a moment only, which a client's read would seldom meet.
  void watch(const Race& race, std::size_t server, std::size_t least) {
    for (Duration later = {}; later < round_trip; later += 1ms) {
      timeline_.after(later, [=, this, &race] {
        const std::optional<std::string> value = world_.server(server).value(race.key);
        if (value && changes_in(race, *value) < least) {
          fail(race, "an acknowledged change was not seen on a replica");
        }
      });
    }
  }

  void change(Race& race) {
    const bool counts = race.kind == Kind::counter;
    const std::string letter(counts ? 0 : 1, static_cast<char>('a' + race.begun++));
    send(
        request_for(counts ? Command::incr : Command::append, race.key, letter),
        [=, this, &race](const Reply& reply) {
          if (!reply.ok()) {
            fail(race, "a change failed: " + std::string(reply.value.view()));
          }
          race.done.push_back(counts ? reply.number : letter.front());
          const std::size_t least = race.done.size();
          for (std::size_t server = 0; server < world_.server_count() && !trails_; ++server) {
            watch(race, server, least);
          }
          read(race, [=, this, &race](const std::optional<std::string>& value) {
            if (!value || (!trails_ && changes_in(race, *value) < least)) {
              fail(race, "an acknowledged change was not seen");
            }
          });
        },
        60ms);
  }

  void contend(Race& race, int tries) {
    send(request_for(Command::add, race.key, "held"), [=, this, &race](const Reply& reply) {
      if (!reply.ok()) {
        if (tries > 1) {
          contend(race, tries - 1);
        }
        return;
      }
      if (++race.holders > 1) {
        fail(race, "a lock had two holders");
      }
      ++waiting_;
      timeline_.after(timeline_.up_to(10ms), [this, &race] {
        --waiting_;
        --race.holders;
        send(
            request_for(Command::remove, race.key), [](const Reply& /*reply*/) {}, 1us);
      });
    });
  }

  void judge(Race& race) {
    const std::optional<std::string> first = world_.server(0).value(race.key);
    std::optional<std::string> visible = first;
    for (std::size_t server = 1; server < world_.server_count(); ++server) {
      const std::optional<std::string> value = world_.server(server).value(race.key);
      if (value && visible && value != visible) {
        fail(race, "the replicas differ: " + *visible + " and " + *value);
      }
      visible = visible ? visible : value;
    }
    std::ranges::sort(race.done);
    std::string letters = visible.value_or("missing");
    std::ranges::sort(letters);
    std::vector<std::uint64_t> numbers(race.begun);
    std::iota(numbers.begin(), numbers.end(), 1001);
    if (race.kind == Kind::counter && race.done != numbers) {
      fail(race, "a number was issued twice or not at all");
    } else if (race.kind == Kind::list && !std::ranges::equal(letters, race.done)) {
      fail(race, "an append was not applied once: " + letters);
    } else if (race.kind == Kind::lock && visible) {
      fail(race, "a released lock came back");
    } else if (race.kind == Kind::repair && visible != race.settled) {
      fail(race, "a write was undone: left " + visible.value_or("nothing"));
    }
  }

  Timeline timeline_;
  bool warmup_;
  /// Other processes may then read an old value for a moment.
  bool trails_;
  std::deque<Race> races_;
  std::size_t waiting_ = 0;
  Time last_answer_ = timeline_.now() + 200ms;
  std::string violation_;
  World world_;
};

TEST_CASE("a fleet keeps promises 1 to 3 through races and restarts") {
  std::uint64_t settled = 0;
  std::uint64_t undone = 0;
  const std::uint64_t schedules = require_no_violation(240, [&](std::uint64_t seed) {
    Races races(seed, Mechanism::none);
    std::string violation = races.run();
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

TEST_CASE("the races break a promise when a mechanism is turned off") {
  const auto without = [](Mechanism off) {
    return [off](std::uint64_t seed) { return Races(seed, off).run(); };
  };
  CHECK(finds("a write was undone", without(Mechanism::marks)));
  CHECK(finds("a released lock came back", without(Mechanism::marks)));
  CHECK(finds("the replicas differ", without(Mechanism::checks)));
  CHECK(finds("change was not seen", without(Mechanism::conditions)));
}

}  // namespace
}  // namespace keyway::simulation
