// Promises 4 to 6 of a fleet: some or all processes lose a server, and are killed and started.

#include <algorithm>
#include <deque>

#include "tests/unit/proxy/simulation/sabotage.hpp"
#include "tests/unit/proxy/simulation/seeds.hpp"

namespace keyway::simulation {
namespace {

/// The first server fails twice, under clients that write, read, count and lock.
class Outages {
 public:
  Outages(std::uint64_t seed, Mechanism off)
      : timeline_(seed), kind_(static_cast<Kind>(seed % 4)), world_(timeline_, 2 + seed / 4 % 3) {
    turn_off(off, world_);
    config_.journal.on_overflow =
        timeline_.below(2) == 0 ? config::OnOverflow::hold : config::OnOverflow::flush;
    for (std::size_t count = 0; count < 3; ++count) {
      start_process();
    }
    world_.ask(*sidecars_[0].client, request_for(Command::set, "counter", "0"));
    for (std::size_t number = 0; number < 8; ++number) {
      write(keys_.emplace_back(Register{"key" + std::to_string(number)}));
    }
    for (std::size_t count = 0; count < 3; ++count) {
      read();
    }
    for (std::size_t count = 0; count < 2 && kind_ == Kind::replicate; ++count) {
      increment();
      take_lock();
    }
  }

  std::string run() {
    for (int count = 0; count < 2; ++count) {
      timeline_.run_for(300ms + timeline_.up_to(300ms));
      const std::array outages{&Outages::cut_some, &Outages::cut_all, &Outages::lose_the_log};
      (this->*outages[timeline_.below(outages.size())])();
      victim().resume();
      await_recovery();
    }
    over_ = true;
    timeline_.run_for(4s);
    for (const Sidecar& sidecar : sidecars_) {
      const ServerState& state = sidecar.process->state_of(0);
      if (sidecar.process->alive() &&
          (!state.serving() || state.journal->in_doubt() || state.journal->blocked() != 0 ||
           sidecar.process->runtime().fleet.sharing.open_logs != 0)) {
        fail("a process never went back to the server");
      }
    }
    return violation_;
  }

  std::uint64_t count(Count count) const { return world_.count(count); }
  std::size_t hits = 0;

 private:
  enum class Kind : std::uint8_t { replicate, failover, rehash, warmup };

  struct Sidecar {
    Process* process;
    Client* client;
    Time started;
    /// The spans in which it could not reach the server, and knew.
    std::vector<std::pair<Time, Time>> outages;
  };

  /// Its writes come one after another, and store their numbers.
  struct Register {
    std::string key;
    /// When each was acknowledged, if it was.
    std::vector<std::optional<Time>> writes;
    std::set<std::size_t> on_other_servers;
  };

  /// The server that fails is under `from` of a warmup, where it holds only what was there before.
  config::Config make_config() const {
    const std::size_t others = world_.server_count() - 1;
    const std::string settings = R"("timeout_ms": 100, "connect_timeout_ms": 100,)";
    if (kind_ == Kind::rehash) {
      return configuration(R"("p0")", {others + 1}, settings + R"("on_failure": "rehash")");
    }
    const std::array<std::string, 4> routes{
        R"({"type": "replicate", "to": ["p0", "p1"], "conditional_writes": "fail"})",
        R"({"type": "failover", "to": ["p0", "p1"]})", "",
        R"({"type": "warmup", "to": "p1", "from": "p0"})"};
    return configuration(routes[static_cast<std::size_t>(kind_)], {1, others}, settings);
  }

  Server& victim() { return world_.server(0); }

  void fail(const std::string& what) {
    if (violation_.empty()) {
      violation_ = what + ", in kind " + std::to_string(static_cast<int>(kind_)) + " at " +
                   std::to_string(timeline_.now().time_since_epoch() % 100s / 1ms) + " ms";
    }
  }

  void start_process() {
    std::vector<Duration> distances(world_.server_count());
    std::ranges::generate(distances, [this] { return timeline_.up_to(3ms); });
    Process& process = world_.start(config_, 2, distances);
    sidecars_.push_back({&process, &process.add_client(timeline_.below(2)), timeline_.now()});
  }

  Sidecar& any_sidecar() {
    for (;;) {
      if (Sidecar& sidecar = sidecars_[timeline_.below(sidecars_.size())];
          sidecar.process->alive()) {
        return sidecar;
      }
    }
  }

  /// As when a pod is replaced. The first process stays, so that somebody remembers a log.
  void replace_a_process(bool cut_off) {
    if (Process& process = *any_sidecar().process; process.number() != 0) {
      process.kill();
      if (cut_off) {
        victim().cut_off_from(sidecars_.size());
      }
      start_process();
    }
  }

  void cut_some() {
    victim().cut_off_from(any_sidecar().process->number());
    timeline_.run_for(timeline_.up_to(1500ms));
    victim().evict("keyway:");
    replace_a_process(timeline_.below(2) == 0);
    timeline_.run_for(timeline_.up_to(500ms));
  }

  void cut_all() {
    const std::array faults{&Server::cut_off, &Server::stop, &Server::crash};
    (victim().*faults[timeline_.below(faults.size())])();
    timeline_.run_for(timeline_.up_to(1500ms));
    replace_a_process(false);
    // One keeper may lose all that it has, unless it is the only one.
    if (world_.server_count() == 3 && timeline_.below(2) == 0) {
      world_.server(2).evict("keyway:");
    }
    timeline_.run_for(timeline_.up_to(500ms));
  }

  void lose_the_log() {
    victim().cut_off();
    timeline_.run_for(1500ms);
    replace_a_process(false);
    pauses_until_ = timeline_.now() + 2s;
    const std::string_view lost = timeline_.below(2) == 0 ? "keyway:1:page" : "keyway:board";
    for (std::size_t server = 1; server < world_.server_count(); ++server) {
      world_.server(server).evict(lost);
    }
    timeline_.run_for(1500ms);
    copies_untracked_ = true;
  }

  /// An operator flushes the server if it is held.
  void await_recovery() {
    timeline_.run_for(timeline_.up_to(500ms));
    replace_a_process(false);
    timeline_.run_for(2500ms);
    if (sidecars_[0].process->state_of(0).journal->held()) {
      victim().execute({.command = Command::flush_all});
      timeline_.run_for(3s);
    }
  }

  /// A request whose process is killed counts as failed.
  void send(Sidecar& sidecar, const Request& request, const Client::Done& done) {
    const auto answered = std::make_shared<bool>(false);
    const auto once = [=](const Reply& reply) {
      if (!std::exchange(*answered, true)) {
        done(reply);
      }
    };
    sidecar.client->send(request, once);
    timeline_.after(1500ms, [=, this, &sidecar] {
      if (!*answered && sidecar.process->alive()) {
        fail("a request was never answered");
      }
      once(Reply::failure(Fault::connection, "killed"));
    });
  }

  void later(Duration longest, std::function<void()> work) {
    if (!over_) {
      timeline_.after(timeline_.up_to(longest), std::move(work));
    }
  }

  void write(Register& key) {
    const std::size_t number = key.writes.size();
    if (timeline_.now() < pauses_until_) {
      later(1s, [this, &key] { write(key); });
      return;
    }
    key.writes.emplace_back();
    if (number == 0 && kind_ == Kind::warmup) {
      victim().set(key.key, "0");
      later(3s, [this, &key] { write(key); });
      return;
    }
    const bool deletes = timeline_.below(kind_ == Kind::warmup ? 2 : 5) == 0;
    send(any_sidecar(),
         deletes ? request_for(Command::remove, key.key)
                 : request_for(Command::set, key.key, std::to_string(number)),
         [=, this, &key](const Reply& reply) {
           if (!reply.failed()) {
             key.writes[number] = timeline_.now();
           }
           for (std::size_t server = 1; server < world_.server_count(); ++server) {
             if (world_.server(server).value(key.key) == std::to_string(number)) {
               key.on_other_servers.insert(number);
             }
           }
           later(2500ms, [this, &key] { write(key); });
         });
  }

  void read() {
    Sidecar& sidecar = any_sidecar();
    Register& key = keys_[timeline_.below(keys_.size())];
    const Time began = timeline_.now();
    if (!sidecar.process->state_of(0).health.up()) {
      sidecar.outages.emplace_back(began, began);
    }
    const Time lost = sidecar.outages.empty() ? sidecar.started : sidecar.outages.back().second;
    send(sidecar, request_for(Command::get, key.key), [=, this, &key](const Reply& reply) {
      if (reply.ok()) {
        ++hits;
        judge(key, std::stoull(std::string(reply.value.view())), began, lost);
      }
      later(15ms, [this] { read(); });
    });
  }

  /// The reader was started, or last saw the server down, at `lost`. A write that was never
  /// acknowledged may have run at any time.
  void judge(const Register& key, std::size_t seen, Time began, Time lost) {
    const bool is_stand_in =
        (kind_ == Kind::failover || kind_ == Kind::rehash) && key.on_other_servers.contains(seen);
    for (std::size_t later = seen + 1; later < key.writes.size(); ++later) {
      const Time acknowledged = key.writes[later].value_or(Time::max());
      if (!key.writes[seen] && seen != 0) {
        break;
      }
      if (is_stand_in && copies_untracked_) {
        break;
      }
      if (acknowledged < lost && !is_stand_in) {
        fail(key.key + ": an old value from a server that was seen down: " + std::to_string(seen));
      } else if (acknowledged < began - 1s) {
        fail(key.key +
             (is_stand_in ? ": an old stand-in copy: " : ": an old value after a second: ") +
             std::to_string(seen));
      }
    }
  }

  void increment() {
    send(any_sidecar(), request_for(Command::incr, "counter"), [this](const Reply& reply) {
      if (reply.status == Status::not_found) {
        fail("the counter was lost");
      } else if (reply.ok() && !issued_.insert(reply.number).second) {
        fail("the counter issued " + std::to_string(reply.number) + " twice");
      }
      later(40ms, [this] { increment(); });
    });
  }

  void take_lock() {
    Sidecar& sidecar = any_sidecar();
    const std::size_t number = lock_number_;
    const std::string key = "lock" + std::to_string(number);
    send(sidecar, request_for(Command::add, key, "held"), [=, this, &sidecar](const Reply& reply) {
      // Whoever does not know whether it has the lock, or has released it, leaves it for another.
      lock_number_ += reply.failed() && number == lock_number_ ? 1 : 0;
      if (!reply.ok()) {
        later(40ms, [this] { take_lock(); });
        return;
      }
      if (!locks_held_.insert(number).second) {
        fail(key + " had two holders");
      }
      later(100ms, [=, this, &sidecar] {
        locks_held_.erase(number);
        send(sidecar, request_for(Command::remove, key), [=, this](const Reply& released) {
          lock_number_ += released.failed() ? 1 : 0;
          later(40ms, [this] { take_lock(); });
        });
      });
    });
  }

  Timeline timeline_;
  Kind kind_;
  std::deque<Sidecar> sidecars_;
  std::deque<Register> keys_;
  std::set<std::uint64_t> issued_;
  std::set<std::size_t> locks_held_;
  std::size_t lock_number_ = 0;
  Time pauses_until_;
  /// A log that is lost takes the list of stand-in copies with it, which is a stated limit.
  bool copies_untracked_ = false;
  bool over_ = false;
  std::string violation_;
  World world_;
  config::Config config_ = make_config();
};

TEST_CASE("a fleet keeps promises 4 to 6 through outages, kills and lost logs") {
  std::size_t hits = 0;
  std::uint64_t replays = 0;
  std::uint64_t losses = 0;
  const std::uint64_t schedules = require_no_violation(72, [&](std::uint64_t seed) {
    Outages outages(seed, Mechanism::none);
    std::string violation = outages.run();
    hits += outages.hits;
    replays += outages.count(Count::journal_replays);
    losses += outages.count(Count::journal_logs_lost);
    return violation;
  });
  CHECK(hits > 100 * schedules);
  CHECK(replays > schedules);
  CHECK(losses >= schedules / 6);
}

TEST_CASE("the outages break a promise when a mechanism is turned off") {
  const auto without = [](Mechanism off) {
    return [off](std::uint64_t seed) { return Outages(seed, off).run(); };
  };
  CHECK(finds("from a server that was seen down", without(Mechanism::notes)));
  CHECK(finds("after a second", without(Mechanism::notes)));
  CHECK(finds("an old stand-in copy", without(Mechanism::copy_notes)));
  CHECK(finds("an old value", without(Mechanism::page_losses)));
}

}  // namespace
}  // namespace keyway::simulation
