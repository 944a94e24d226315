#include <set>

#include "tests/unit/proxy/simulation/history.hpp"
#include "tests/unit/proxy/simulation/seeds.hpp"

namespace keyway::simulation {
namespace {

/// With `regions`, the root has two. Clients set and delete in both at once, and read from either.
enum class Root : std::uint8_t { any, one_replicate, regions };

/// A random routing table. Each pool appears once, so the table itself breaks no promise.
class Table {
 public:
  Table(Timeline& timeline, Root kind)
      : timeline_(timeline), lossless_(kind == Root::one_replicate) {
    const std::string root = lossless_ ? replicate(0) : nested(kind);
    json_ = R"({"pools": {)" + pools_ + R"(}, "route": )" + root + "}";
  }

  const std::string& json() const { return json_; }
  std::size_t servers() const { return servers_; }
  bool has_chunks() const { return has_chunks_; }
  bool copies_writes() const { return copies_writes_; }

 private:
  std::string pick(const std::vector<std::string>& choices) {
    return choices[timeline_.below(choices.size())];
  }

  std::string fill_ttl() { return pick({"", R"("fill_ttl_s": 60,)"}); }

  std::string pool(std::size_t size) {
    const std::string name = R"("p)" + std::to_string(servers_) + R"(")";
    pools_ += name + R"(: {"timeout_ms": 20, "connect_timeout_ms": 20, "servers": [)";
    for (std::size_t count = 0; count < size; ++count) {
      pools_ += R"("127.0.0.1:)" + std::to_string(++servers_) + R"(",)";
    }
    pools_ += R"(], "protocol": )" + pick({R"("meta")", R"("binary")", R"("text")"});
    pools_ += R"(, "connections": )" + pick({"1", "2"});
    pools_ += R"(, "on_failure": )" + pick({R"("error")", R"("rehash")"});
    pools_ +=
        R"(, "health": {"probe_ms": 10, "drain_ms": 80, "grace_ms": 10, "steady_ms": 40, "failures": )" +
        pick({"1", "3"}) + "}},";
    return name;
  }

  std::string list(int depth) {
    std::string children = "[";
    for (std::size_t count = timeline_.below(4) == 0 ? 3 : 2; count > 0; --count) {
      children += (depth == 0 ? pool(1) : route(depth)) + ",";
    }
    return children + "]";
  }

  std::string replicate(int depth) {
    copies_writes_ = true;
    std::string options = pick({"", R"("prefer": 1,)", R"("repair": false,)",
                                R"("read": "spread",)", R"("read": "fastest",)"});
    options += pick({"", "", R"("hedge_ms": 1,)"});
    options += fill_ttl();
    if (!lossless_) {
      options += pick({"", R"("wait": "min_acks",)", R"("wait": "min_acks", "min_acks": 2,)",
                       R"("wait": "min_acks",)"});
      options += pick({"", "", R"("on_miss": "miss",)"});
    }
    return R"({"type": "replicate",)" + options + R"("to": )" + list(depth) + "}";
  }

  std::string nested(Root kind) {
    if (kind != Root::regions) {
      return route(3);
    }
    const std::string near = route(2);
    const std::string far = route(2);
    const std::string both = R"({"type": "routing_prefix", "default": "/near/a/", "wait": )" +
                             pick({R"("all")", R"("first")"}) + R"(, "routes": {"/near/a/": )" +
                             near + R"(, "/far/a/": )" + far + "}}";
    return pick({both, hot(both)});
  }

  std::string hot(const std::string& to) {
    return R"({"type": "hot", "threshold": 1, "memory_mb": 1, "ttl_ms": )" + pick({"0", "1000"}) +
           R"(, "to": )" + to + "}";
  }

  std::string pair(const std::string& type, const std::string& second, int depth,
                   const std::string& options = "") {
    const std::string to = route(depth);
    return R"({"type": ")" + type + R"(",)" + options + R"("to": )" + to + R"(, ")" + second +
           R"(": )" + route(depth) + "}";
  }

  std::string route(int depth) {
    switch (depth == 0 || servers_ > 5 ? 0 : timeline_.below(11)) {
      case 1:
      case 2:
        return replicate(depth - 1);
      case 3:
      case 4:
        return R"({"type": "failover", "to": )" + list(depth - 1) + "}";
      case 5: {
        const std::string options = pick({"", "", R"("max_ttl_s": 5,)", R"("writes": "from",)"});
        return pair("warmup", "from", depth - 1, options + fill_ttl());
      }
      case 6:
        return hot(route(depth - 1));
      case 7:
        return R"({"type": "rewrite", "add_prefix": "x", "to": )" + route(depth - 1) + "}";
      case 8:
        copies_writes_ = true;
        return pair("shadow", "copy_to", depth - 1);
      case 9:
        has_chunks_ = true;
        return R"({"type": "chunk", "size_kb": 1, "to": )" + route(depth - 1) + "}";
      default:
        return pool(1 + timeline_.below(3));
    }
  }

  Timeline& timeline_;
  bool lossless_;
  std::string pools_;
  std::string json_;
  std::size_t servers_ = 0;
  bool copies_writes_ = false;
  bool has_chunks_ = false;
};

struct Outcome {
  /// Empty if every promise was kept.
  std::string violation;
  std::size_t hits = 0;
  Runtime::Totals counts{};
};

/// One run: a table, four clients at work on a few keys, and servers failing under them. In every
/// fifth, the table is one `replicate` and one server fails, which must lose nothing.
class Schedule {
 public:
  Schedule(std::uint64_t seed, bool replay, Root root = Root::any)
      : timeline_(seed),
        has_regions_(root == Root::regions),
        lossless_(!has_regions_ && seed % 5 == 0),
        replay_(replay),
        table_(timeline_, lossless_ ? Root::one_replicate : root),
        config_(load()),
        world_(timeline_, table_.servers()),
        keyway_(world_.start(config_, 2)) {
    timeline_.run_for(2ms);
    const std::size_t large = seed % 6 == 0 ? large_value_bytes : 0;
    const std::size_t padding = table_.has_chunks() ? 3000 : large;
    for (std::size_t number = 0; number < 3; ++number) {
      keys_.emplace_back("key" + std::to_string(number), number, number == 0, padding);
    }
    for (std::size_t index = 0; index < table_.servers(); ++index) {
      world_.server(index).intercept = [replay](const Request& request, Reply& /*reply*/) {
        return !replay && request.operation() == Operation::remove;
      };
      world_.server(index).on_executed = [this, index](const Request& request) {
        note_execution(request, index);
      };
    }
    for (std::size_t index = 0; index < 4; ++index) {
      clients_.push_back(
          &keyway_.add_client(index % 2, index < 3 ? Protocol::meta : Protocol::binary));
      timeline_.after(timeline_.up_to(5ms), [this, index] { act(index); });
    }
    timeline_.after(timeline_.up_to(40ms), [this] { disturb(); });
    timeline_.after(timeline_.up_to(length), [this] { keyway_.reload(config_); });
  }

  Outcome run() {
    timeline_.run_until(end_);
    for (int wait = 0; wait < 100 && !std::ranges::all_of(clients_, &Client::idle); ++wait) {
      timeline_.run_for(50ms);
    }
    Outcome outcome{.violation = violation_, .counts = keyway_.runtime().totals()};
    if (std::ranges::any_of(clients_, &Client::confused)) {
      outcome.violation = "a client got a reply that did not fit its request";
    }
    for (const History& key : keys_) {
      outcome.hits += key.hits();
      if (const auto violation = key.violation(lossless_)) {
        outcome.violation = *violation + "\n" + key.text();
      }
    }
    if (!outcome.violation.empty()) {
      outcome.violation += table_.json();
    }
    return outcome;
  }

 private:
  static constexpr Duration length = 500ms;

  config::Config load() {
    config::Config config = configuration(table_.json());
    config.journal.share = timeline_.below(3) != 0;
    if (!lossless_ && timeline_.below(6) == 0) {
      config.journal.memory_bytes = 300;
      config.journal.on_overflow =
          timeline_.below(2) == 0 ? config::OnOverflow::hold : config::OnOverflow::flush;
    }
    return config;
  }

  /// Unless the table copies writes on purpose, an increment or append runs on one server at most.
  void note_execution(const Request& request, std::size_t server) {
    if (!request.is_cumulative() || request.key.view().starts_with("keyway:")) {
      return;
    }
    const std::string change = request.key.view().back() + std::to_string(request.delta) +
                               std::string(request.value.view());
    // Replicas of a counter are also corrected by increments. The history judges those by value.
    if (table_.copies_writes() && request.operation() == Operation::arithmetic) {
      return;
    }
    if (!executed_.emplace(change, table_.copies_writes() ? server : 0).second) {
      violation_ = "an increment or append ran twice";
    }
  }

  void act(std::size_t client) {
    if (timeline_.now() >= end_) {
      return;
    }
    const std::size_t burst = timeline_.below(3) == 0 ? 3 : 1;
    for (std::size_t count = 1; count <= burst; ++count) {
      History& key = keys_[timeline_.below(keys_.size())];
      const std::array commands{Command::get,
                                Command::get,
                                Command::get,
                                Command::gets,
                                Command::set,
                                Command::set,
                                Command::add,
                                key.can_change() ? key.change() : Command::get,
                                replay_ ? Command::remove : Command::set};
      constexpr std::array plain{Command::get, Command::get, Command::set, Command::remove};
      send(client, key,
           has_regions_ ? plain[timeline_.below(plain.size() - (replay_ ? 0 : 1))]
                        : commands[timeline_.below(commands.size())],
           count == burst);
    }
  }

  void send(std::size_t client, History& key, Command command, bool is_last, std::size_t read = 0,
            std::optional<std::uint64_t> token = {}) {
    const std::size_t operation = key.size();
    Request request = key.begin(command, client, ++moment_, read);
    request.cas = token;
    if (has_regions_ && (request.is_write() || timeline_.below(3) != 0)) {
      const std::string prefix = request.is_write() ? "/*/a/" : "/far/a/";
      request.key = Key(prefix + std::string(request.key.view()));
    }
    clients_[client]->send(request, [=, this, &key](const Reply& reply) {
      key.end(operation, reply, ++moment_);
      const std::uint64_t cas = command == Command::gets && reply.ok() ? reply.cas : 0;
      if (is_last) {
        timeline_.after(timeline_.up_to(30ms), [=, this, &key] {
          if (cas != 0 && timeline_.now() < end_) {
            send(client, key, Command::cas, true, operation, cas);
          } else {
            act(client);
          }
        });
      }
    });
  }

  void disturb() {
    if (timeline_.now() >= end_) {
      return;
    }
    Server& server = world_.server(lossless_ ? 0 : timeline_.below(table_.servers()));
    const Duration span = timeline_.up_to(timeline_.below(3) == 0 ? 200ms : 60ms);
    const std::array<std::function<void()>, 6> faults{[&] { server.stop(); },
                                                      [&] { server.cut_off(); },
                                                      [&] { server.crash(); },
                                                      [&] { server.delay_a_connection(span); },
                                                      [&] { server.garble_next_reply(); },
                                                      [&] { server.drop_a_connection(); }};
    faults[timeline_.below(faults.size())]();
    timeline_.after(span, [&server] { server.resume(); });
    timeline_.after(timeline_.up_to(70ms), [this] { disturb(); });
  }

  Timeline timeline_;
  bool has_regions_;
  bool lossless_;
  bool replay_;
  Table table_;
  config::Config config_;
  Time end_ = timeline_.now() + length;
  std::vector<History> keys_;
  std::vector<Client*> clients_;
  std::set<std::pair<std::string, std::size_t>> executed_;
  std::string violation_;
  std::uint64_t moment_ = 0;
  World world_;
  Process& keyway_;
};

TEST_CASE("nested routes keep one process's promises under random faults") {
  std::size_t hits = 0;
  Runtime::Totals counts{};
  const std::uint64_t schedules = require_no_violation(2000, [&](std::uint64_t seed) {
    const Outcome outcome = Schedule(seed, true).run();
    hits += outcome.hits;
    std::ranges::transform(counts, outcome.counts, counts.begin(), std::plus{});
    return outcome.violation;
  });
  CHECK(hits > 10 * schedules);
  for (const Count count :
       {Count::failovers, Count::rehashes, Count::repairs, Count::hot_hits, Count::journal_replays,
        Count::cas_hits, Count::server_errors, Count::server_retries, Count::hedged_reads,
        Count::writes_trailing, Count::chunked_writes}) {
    CHECK(counts[static_cast<std::size_t>(count)] >= schedules / 4);
  }
}

TEST_CASE("a write to all regions leaves an old value in none, under random faults") {
  std::size_t hits = 0;
  const std::uint64_t schedules = require_no_violation(300, [&](std::uint64_t seed) {
    const Outcome outcome = Schedule(seed, true, Root::regions).run();
    hits += outcome.hits;
    return outcome.violation;
  });
  CHECK(hits > 10 * schedules);
}

TEST_CASE("a hot copy is not kept from a place that fell behind while it was being read") {
  std::string route;
  std::string read_key = "key";
  std::string written_key = "key";
  SUBCASE("a follower") {
    route = R"({"type": "replicate", "wait": "min_acks", "repair": false,
        "to": ["p0", {"type": "failover", "to": ["p1", "p2"]}]})";
  }
  SUBCASE("a region") {
    route = R"({"type": "routing_prefix", "wait": "first", "default": "/east/a/", "routes": {
        "/east/a/": "p0", "/west/a/": {"type": "failover", "to": ["p1", "p2"]}}})";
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
  CHECK(world.ask(reader, get).value.view() == "new");
}

TEST_CASE("the simulation finds old values when replay does nothing") {
  std::size_t found = 0;
  for (std::uint64_t seed = 1; seed <= 40; ++seed) {
    found += Schedule(seed, false).run().violation.find("old value") != std::string::npos ? 1 : 0;
  }
  CHECK(found >= 4);
}

}  // namespace
}  // namespace keyway::simulation
