// Some or all processes lose a server, and are killed and started.

#include <algorithm>
#include <deque>

#include "routing/placement/placement.hpp"
#include "tests/unit/simulation/sabotage.hpp"
#include "tests/unit/simulation/seeds.hpp"

namespace keyway::simulation {
namespace {

/// The first server fails twice, under clients that write, read, count and lock.
class Outages {
 public:
  Outages(std::uint64_t seed, Mechanism off)
      : timeline_(seed),
        kind_(static_cast<Kind>(seed % 4)),
        has_defaults_(seed % 5 < 3),
        world_(timeline_, 2 + seed / 4 % 3) {
    turn_off(off, world_);
    config_.journal.on_overflow = !has_defaults_ && timeline_.below(2) == 0
                                      ? config::OnOverflow::hold
                                      : config::OnOverflow::flush;
    for (std::size_t count = 0; count < 3; ++count) {
      start_process();
    }
    for (std::size_t number = 0; number < registers; ++number) {
      History& key = new_key();
      if (kind_ == Kind::warmup) {
        key.plant({&victim()});
      }
      later(kind_ == Kind::warmup ? 3s : 1ms, [this, &key] { write(key); });
    }
    for (std::size_t count = 0; count < 3; ++count) {
      read();
    }
    for (std::size_t count = 0; count < 8 && kind_ == Kind::replicate; ++count) {
      History& counter = new_key();
      counter.plant(owners_of(counter));
      increment(counter);
    }
    if (kind_ == Kind::replicate) {
      lock_ = &new_key();
      take_lock();
      take_lock();
    }
  }

  std::string run(Judge& judge) {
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
        return "a process never went back to the server";
      }
    }
    for (std::size_t number = 0; number < keys_.size(); ++number) {
      hits += keys_[number].hits();
      const std::string verdict =
          judge.verdict(keys_[number], world_, {.loses_nothing = number >= registers});
      if (!verdict.empty()) {
        return verdict + "in kind " + std::to_string(static_cast<int>(kind_));
      }
    }
    return {};
  }

  std::uint64_t count(Count count) const { return world_.count(count); }
  std::size_t hits = 0;

 private:
  enum class Kind : std::uint8_t { replicate, failover, rehash, warmup };

  struct Sidecar {
    Process* process;
    Client* client;
  };

  /// The first keys, which are only set, deleted and read.
  static constexpr std::size_t registers = 8;

  /// The server that fails is under `from` of a warmup, where it holds only what was there before.
  config::Config make_config() const {
    const std::size_t others = world_.server_count() - 1;
    const std::string settings =
        has_defaults_ ? "" : R"("timeout_ms": 100, "connect_timeout_ms": 100,)";
    if (kind_ == Kind::rehash) {
      return configuration(R"("p0")", {others + 1}, settings);
    }
    const std::array<std::string, 4> routes{R"({"type": "replicate", "to": ["p0", "p1"]})",
                                            R"({"type": "failover", "to": ["p0", "p1"]})", "",
                                            R"({"type": "warmup", "to": "p1", "from": "p0"})"};
    return configuration(routes[static_cast<std::size_t>(kind_)], {1, others}, settings);
  }

  Server& victim() { return world_.server(0); }

  void start_process() {
    std::vector<Duration> distances(world_.server_count());
    std::ranges::generate(distances, [this] { return timeline_.up_to(3ms); });
    Process& process = world_.start(config_, 2, distances);
    sidecars_.push_back({&process, &process.add_client(timeline_.below(2))});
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
    timeline_.run_for(timeline_.up_to(3s));
    victim().evict("keyway:");
    replace_a_process(timeline_.below(2) == 0);
    timeline_.run_for(timeline_.up_to(500ms));
  }

  void cut_all() {
    const std::array faults{&Server::cut_off, &Server::stop, &Server::crash};
    (victim().*faults[timeline_.below(faults.size())])();
    timeline_.run_for(timeline_.up_to(3s));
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
    const std::string_view lost = timeline_.below(2) == 0 ? "keyway:2:page" : "keyway:2:";
    for (std::size_t server = 1; server < world_.server_count(); ++server) {
      world_.server(server).evict(lost);
    }
    timeline_.run_for(1500ms);
  }

  /// An operator flushes the server if it is held.
  void await_recovery() {
    timeline_.run_for(timeline_.up_to(500ms));
    replace_a_process(false);
    timeline_.run_for(3500ms);
    if (config_.journal.on_overflow == config::OnOverflow::hold &&
        sidecars_[0].process->state_of(0).journal->held()) {
      victim().execute({.command = Command::flush_all});
      timeline_.run_for(5s);
    }
  }

  History& new_key() { return keys_.emplace_back(timeline_, keys_.size(), History::Form::counter); }

  std::vector<Server*> owners_of(const History& key) {
    const Placement placement(config_.pools.at("p1"));
    return {&victim(), &world_.server(1 + placement.owner(Key(key.key())))};
  }

  /// Goes on with whether it succeeded, or with nothing if that is not known, as when its process
  /// is killed.
  void send(History& key, Deed deed, const std::function<void(std::optional<bool>)>& then) {
    const auto answered = std::make_shared<bool>(false);
    const auto once = [=](std::optional<bool> outcome) {
      if (!std::exchange(*answered, true)) {
        then(outcome);
      }
    };
    key.send(*any_sidecar().client, deed, [once](const History::Entry& entry) {
      once(entry.reply.failed() ? std::nullopt : std::optional(entry.reply.ok()));
    });
    timeline_.after(1500ms, [once] { once(std::nullopt); });
  }

  void later(Duration longest, std::function<void()> work) {
    if (!over_) {
      timeline_.after(timeline_.up_to(longest), std::move(work));
    }
  }

  void write(History& key) {
    if (timeline_.now() < pauses_until_) {
      later(1s, [this, &key] { write(key); });
      return;
    }
    const bool deletes = timeline_.below(kind_ == Kind::warmup ? 2 : 5) == 0;
    send(key, deletes ? Deed::remove : Deed::set,
         [this, &key](auto /*outcome*/) { later(2500ms, [this, &key] { write(key); }); });
  }

  void read() {
    send(keys_[timeline_.below(registers)], Deed::get,
         [this](auto /*outcome*/) { later(15ms, [this] { read(); }); });
  }

  /// Two at a time, so that they may meet.
  void increment(History& counter) {
    if (counter.can_change()) {
      send(counter, Deed::change, [](auto /*outcome*/) {});
      send(counter, Deed::change, [this, &counter](auto /*outcome*/) {
        later(3s, [this, &counter] { increment(counter); });
      });
    }
  }

  /// Whoever does not know whether it has the lock, or has released it, leaves it for another.
  void take_lock() {
    History& lock = *lock_;
    const auto go_on = [this, &lock](std::optional<bool> outcome) {
      if ((!outcome || lock.entries().size() > 60) && &lock == lock_) {
        lock_ = &new_key();
      }
      later(40ms, [this] { take_lock(); });
    };
    send(lock, Deed::add, [=, this, &lock](std::optional<bool> granted) {
      if (granted == true) {
        later(100ms, [=, this, &lock] { send(lock, Deed::remove, go_on); });
      } else {
        go_on(granted);
      }
    });
  }

  Timeline timeline_;
  Kind kind_;
  bool has_defaults_;
  std::deque<Sidecar> sidecars_;
  std::deque<History> keys_;
  History* lock_ = nullptr;
  Time pauses_until_;
  bool over_ = false;
  World world_;
  config::Config config_ = make_config();
};

TEST_CASE("a fleet keeps the promise through outages, kills and lost logs") {
  std::size_t hits = 0;
  std::uint64_t replays = 0;
  std::uint64_t losses = 0;
  Judge judge;
  const std::uint64_t schedules = require_no_violation(72, judge, [&](std::uint64_t seed) {
    Outages outages(seed, Mechanism::none);
    std::string violation = outages.run(judge);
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
    return [off](std::uint64_t seed) {
      Judge judge;
      return Outages(seed, off).run(judge);
    };
  };
  for (const Mechanism off : {Mechanism::notes, Mechanism::counts, Mechanism::flushes,
                              Mechanism::claims, Mechanism::returns, Mechanism::copy_names}) {
    CAPTURE(off);
    CHECK(finds("met an old value", without(off)));
  }
}

}  // namespace
}  // namespace keyway::simulation
