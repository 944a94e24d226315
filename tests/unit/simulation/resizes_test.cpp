#include "tests/unit/simulation/seeds.hpp"

namespace keyway::simulation {
namespace {

struct ResizeOptions {
  bool with_faults = false;
  /// Two take each change together, while their clients rest.
  bool in_two_processes = false;
  bool is_on = true;
  bool shares = true;
};

/// Clients at work on a few keys, while pools gain and lose servers again and again. Without faults
/// no value may go missing either.
class ResizeSchedule {
 public:
  ResizeSchedule(std::uint64_t seed, ResizeOptions options)
      : timeline_(seed), options_(options), world_(timeline_, 2 * pool_size) {
    const config::Config first = next_config();
    for (std::size_t index = 0; index < (options.in_two_processes ? 2 : 1); ++index) {
      world_.start(first, 2);
    }
    timeline_.run_for(2ms);
    for (std::size_t number = 0; number < 4; ++number) {
      keys_.emplace_back(timeline_, number,
                         number == 0 ? History::Form::counter : History::Form::text);
      Process& process = *world_.processes()[options.in_two_processes ? number / 2 : 0];
      clients_.push_back(&process.add_client(number % 2));
      timeline_.after(timeline_.up_to(2ms), [this, number] { act(number); });
    }
    timeline_.after(timeline_.up_to(20ms), [this] { resting_ ? rest() : resize(); });
    if (options.with_faults) {
      timeline_.after(timeline_.up_to(40ms), [this] { disturb(); });
    }
  }

  std::string run(Judge& judge) {
    while (!is_over()) {
      timeline_.run_for(50ms);
    }
    for (int wait = 0; wait < 100 && !std::ranges::all_of(clients_, &Client::idle); ++wait) {
      timeline_.run_for(50ms);
    }
    const Terms terms{.is_shared = protocol_ == "meta",
                      .loses_nothing = !options_.with_faults,
                      .never_fails = !options_.with_faults};
    for (const History& key : keys_) {
      if (const std::string verdict = judge.verdict(key, world_, terms); !verdict.empty()) {
        return verdict + tables_;
      }
    }
    return {};
  }

  std::uint64_t fills() const { return world_.count(Count::resize_fills); }

 private:
  static constexpr std::size_t pool_size = 4;

  bool is_over() const { return resizes_ > 8; }

  /// Any of its servers, but at least one.
  std::string pool_from(std::size_t first_port) {
    const std::size_t members = 1 + timeline_.below((1U << pool_size) - 1);
    std::string json = R"({"servers": [)";
    for (std::size_t index = 0; index < pool_size; ++index) {
      if ((members >> index & 1U) != 0) {
        json += R"("127.0.0.1:)" + std::to_string(first_port + index) + R"(",)";
      }
    }
    json +=
        R"(], "protocol": ")" + protocol_ + R"(", "resize_s": )" + (options_.is_on ? "60" : "0");
    json += rehashes_ ? R"(, "on_failure": "rehash")" : "";
    json += options_.with_faults ? R"(, "timeout_ms": 20, "connect_timeout_ms": 20)" : "";
    return json +
           R"(, "health": {"probe_ms": 10, "drain_ms": 80, "grace_ms": 10, "steady_ms": 40}})";
  }

  config::Config next_config() {
    const std::string first = pool_from(1);
    const std::string json = R"({"pools": {"a": )" + first + R"(, "b": )" +
                             pool_from(1 + pool_size) + R"(}, "route": )" + route_ + "}";
    tables_ += "at " + Timeline::text_of(timeline_.now()) + ": " + json + "\n";
    config::Config config = configuration(json);
    config.journal.share = options_.shares;
    return config;
  }

  void resize() {
    if (++resizes_; is_over()) {
      return;
    }
    const config::Config config = next_config();
    for (const auto& process : world_.processes()) {
      process->reload(config);
    }
    timeline_.after(options_.in_two_processes ? 50ms : 0ms, [this] {
      resting_ = false;
      for (std::size_t client = 0; options_.in_two_processes && client < clients_.size();
           ++client) {
        timeline_.after(timeline_.up_to(2ms), [this, client] { act(client); });
      }
      timeline_.after(timeline_.up_to(options_.in_two_processes ? 15ms : 60ms),
                      [this] { options_.in_two_processes ? rest() : resize(); });
    });
  }

  /// Until the marks of the deletes have expired.
  void rest() {
    resting_ = true;
    timeline_.after(5s, [this] {
      for (History& key : keys_) {
        key.send(*clients_[0], Deed::get, [this, &key](const History::Entry& /*read*/) {
          key.send(*clients_[0], Deed::set);
        });
      }
      timeline_.after(100ms, [this] { resize(); });
    });
  }

  void act(std::size_t client) {
    if (is_over() || resting_) {
      return;
    }
    const auto go_on = [this, client](const History::Entry& /*done*/) {
      timeline_.after(timeline_.up_to(options_.in_two_processes ? 1ms : 6ms),
                      [this, client] { act(client); });
    };
    History& key = keys_[timeline_.below(keys_.size())];
    const std::array deeds{
        Deed::get, Deed::get,    Deed::get, Deed::gets,
        Deed::set, Deed::remove, Deed::add, key.can_change() ? Deed::change : Deed::get};
    const Deed in_a_pair = client % 2 == 0 ? Deed::remove : Deed::get;
    key.send(*clients_[client],
             options_.in_two_processes ? in_a_pair : deeds[timeline_.below(deeds.size())], go_on);
  }

  void disturb() {
    if (is_over()) {
      return;
    }
    Server& server = world_.server(timeline_.below(world_.server_count()));
    const std::array<void (Server::*)(), 4> faults{&Server::stop, &Server::cut_off, &Server::crash,
                                                   &Server::drop_a_connection};
    (server.*faults[timeline_.below(faults.size())])();
    timeline_.after(timeline_.up_to(80ms), [&server] { server.resume(); });
    timeline_.after(timeline_.up_to(70ms), [this] { disturb(); });
  }

  std::string pick(const std::vector<std::string>& choices) {
    return choices[timeline_.below(choices.size())];
  }

  Timeline timeline_;
  ResizeOptions options_;
  std::string protocol_ =
      options_.in_two_processes ? "meta" : pick({"meta", "meta", "binary", "text"});
  bool rehashes_ = timeline_.below(3) == 0;
  std::string route_ = pick({R"("a")", R"({"type": "replicate", "to": ["a", "b"]})",
                             R"({"type": "failover", "to": ["a", "b"]})"});
  std::string tables_;
  std::deque<History> keys_;
  std::vector<Client*> clients_;
  int resizes_ = 0;
  bool resting_ = options_.in_two_processes;
  World world_;
};

void require_sound_resizes(ResizeOptions options) {
  std::uint64_t fills = 0;
  Judge judge;
  const std::uint64_t schedules = require_no_violation(120, judge, [&](std::uint64_t seed) {
    ResizeSchedule schedule(seed, options);
    std::string violation = schedule.run(judge);
    fills += schedule.fills();
    return violation;
  });
  CHECK(fills >= schedules / 2);
}

TEST_CASE("resizes under load lose no value and bring none back") {
  require_sound_resizes({});
}

TEST_CASE("resizes bring no old value back while servers fail") {
  require_sound_resizes({.with_faults = true});
}

TEST_CASE("resizes keep two processes from undoing each other's writes") {
  require_sound_resizes({.in_two_processes = true});
  Judge judge;
  CHECK(finds("old value", [&](std::uint64_t seed) {
    return ResizeSchedule(seed, {.in_two_processes = true, .shares = false}).run(judge);
  }));
}

/// Keys of server 1 have stand-in copies on 2. After the first of two quick resizes has begun, they
/// are written again, slowly, on 3. The second resize makes 2 their owner.
std::size_t old_stand_ins_after_two_resizes(Duration write_delay) {
  const auto pool_of = [](std::initializer_list<int> ports) {
    std::string json = R"({"pools": {"a": {"on_failure": "rehash", "servers": [)";
    for (const int port : ports) {
      json += R"("127.0.0.1:)" + std::to_string(port) + R"(",)";
    }
    return configuration(json + R"(], "timeout_ms": 2000, "connect_timeout_ms": 2000}}})");
  };
  constexpr int keys = 40;
  Timeline timeline(1);
  World world(timeline, 4);
  world.server(0).cut_off();
  world.server(2).cut_off();
  Process& process = world.start(pool_of({1, 2, 3}), 1, {0ms, 0ms, 80ms, 0ms});
  Client& client = process.add_client(0);
  for (int key = 0; key < keys; ++key) {
    REQUIRE(world.ask(client, request_for(Command::set, std::to_string(key), "old")).ok());
  }
  world.server(2).resume();
  timeline.run_for(10s);
  timeline.after(1ms, [&] { process.reload(pool_of({2, 4})); });
  timeline.after(5ms, [&] { process.reload(pool_of({2})); });
  timeline.run_for(write_delay);
  for (int key = 0; key < keys; ++key) {
    process.add_client(0).send(request_for(Command::set, std::to_string(key), "new"),
                               [](const Reply& reply) { CHECK(reply.ok()); });
  }
  timeline.run_for(10s);
  std::size_t old = 0;
  for (int key = 0; key < keys; ++key) {
    const Reply reply = world.ask(client, request_for(Command::get, std::to_string(key)));
    old += reply.value.view() == "old" ? 1 : 0;
  }
  return old;
}

TEST_CASE("a stand-in copy is not served when its server comes to own the key") {
  for (Duration delay{}; delay < 4ms; delay += 500us) {
    CHECK(old_stand_ins_after_two_resizes(delay) == 0);
  }
}

/// The key has moved from server 1 to 2, which refuses an add, so that 3 takes it. Then 2 is back,
/// and a read begins to fill it from 1.
bool fill_undoes_a_write_elsewhere(Duration read_delay) {
  const auto first_pool_on = [](const std::string& port) {
    config::Config config = configuration(R"({"route": {"type": "failover", "to": ["a", "b"]},
        "pools": {"b": {"servers": ["127.0.0.1:3"]},
                  "a": {"health": {"probe_ms": 10}, "servers": ["127.0.0.1:)" +
                                          port + R"("]}}})");
    config.journal.share = false;
    return config;
  };
  Timeline timeline(1);
  World world(timeline, 3);
  world.server(0).set("key", "old");
  Process& process = world.start(first_pool_on("1"), 1, {20ms, 0ms, 60ms});
  process.reload(first_pool_on("2"));
  timeline.run_for(1s);
  world.server(1).cut_off();
  timeline.after(5ms, [&] { world.server(1).resume(); });
  timeline.after(read_delay, [&] {
    process.add_client(0).send(request_for(Command::get, "key"), [](const Reply& /*reply*/) {});
  });
  Client& client = process.add_client(0);
  REQUIRE(world.ask(client, request_for(Command::add, "key", "new")).ok());
  bool undone = false;
  for (int reads = 0; reads < 20; ++reads) {
    process.add_client(0).send(request_for(Command::get, "key"), [&](const Reply& reply) {
      undone = undone || reply.value.view() == "old";
    });
    timeline.run_for(5ms);
  }
  timeline.run_for(1s);
  return undone;
}

TEST_CASE("a resize fills nothing across a write that another pool takes") {
  for (Duration delay = 50ms; delay < 300ms; delay += 10ms) {
    CHECK_FALSE(fill_undoes_a_write_elsewhere(delay));
  }
}

TEST_CASE("resizes with resize_s 0 are found to serve old values") {
  Judge judge;
  CHECK(finds("old value", [&](std::uint64_t seed) {
    return ResizeSchedule(seed, {.is_on = false}).run(judge);
  }));
}

}  // namespace
}  // namespace keyway::simulation
