// One fleet goes through outage after outage, so that what the record gathers comes into play.

#include <algorithm>
#include <array>
#include <map>
#include <set>

#include "tests/unit/simulation/seeds.hpp"

namespace keyway::simulation {
namespace {

class Wear {
 public:
  explicit Wear(std::uint64_t seed) : timeline_(seed) {
    std::ranges::generate(clients_, [this] { return &world_.start(config_).add_client(0); });
  }

  std::string run() {
    for (int round = 0; round < 100; ++round) {
      const std::uint64_t flushes = world_.count(Count::journal_flushes);
      for (std::size_t count = 2 + timeline_.below(4); count != 0; --count) {
        strike(world_.server(timeline_.below(servers)));
        write_for(timeline_.up_to(2s));
      }
      for (std::size_t index = 0; index < servers; ++index) {
        world_.server(index).resume();
      }
      std::string violation = recover();
      if (world_.count(Count::journal_flushes) > flushes + servers) {
        violation = "a server was flushed again and again";
      }
      if (!violation.empty()) {
        return violation + " in round " + std::to_string(round);
      }
    }
    return {};
  }

 private:
  static constexpr std::size_t servers = 8;
  static constexpr std::size_t keys = 40;

  Client*& any_client() { return clients_.at(timeline_.below(clients_.size())); }

  void strike(Server& server) {
    const std::size_t kind = timeline_.below(7);
    if (kind < 3) {
      const std::array faults{&Server::cut_off, &Server::stop, &Server::crash};
      (server.*faults.at(kind))();
    } else if (kind == 3) {
      server.cut_off_from(any_client()->process().number());
    } else if (kind == 4) {
      server.hold_commands_of(any_client()->process().number());
    } else if (kind == 5) {
      server.evict("keyway:");
    } else {
      Client*& client = any_client();
      client->process().kill();
      client = &world_.start(config_).add_client(0);
    }
  }

  void write_for(Duration span) {
    for (const Time end = timeline_.now() + span; timeline_.now() < end; timeline_.run_for(50ms)) {
      const std::string key = std::to_string(timeline_.below(keys));
      const std::string value = std::to_string(++writes_);
      if (world_.ask(*any_client(), request_for(Command::set, key, value)).ok()) {
        acknowledged_[key] = value;
      } else {
        failed_.insert(value);
      }
    }
  }

  bool is_well() const {
    return std::ranges::all_of(clients_, [](const Client* client) {
      bool is_serving = client->process().runtime().fleet.sharing.open_logs == 0;
      for (std::size_t index = 0; index < servers; ++index) {
        is_serving = is_serving && client->process().state_of(index).serving();
      }
      return is_serving;
    });
  }

  std::string recover() {
    const Time deadline = timeline_.now() + 10s;
    for (timeline_.run_for(1s); !is_well(); timeline_.run_for(100ms)) {
      if (timeline_.now() >= deadline) {
        return "a server was not back in 10 s";
      }
    }
    for (const auto& [key, value] : acknowledged_) {
      const Reply reply = world_.ask(*any_client(), request_for(Command::get, key));
      const std::string found(reply.value.view());
      if (reply.failed() || (reply.ok() && found != value && !failed_.contains(found))) {
        return "a read failed or was old, of key " + key;
      }
    }
    return {};
  }

  Timeline timeline_;
  World world_{timeline_, servers};
  config::Config config_ = timeline_.below(2) == 0 ? configuration(two_replicas, {4, 4})
                                                   : configuration(R"("p0")", {servers});
  std::array<Client*, 3> clients_{};
  std::size_t writes_ = 0;
  std::map<std::string, std::string> acknowledged_;
  /// The values of the writes that may take effect at any time.
  std::set<std::string> failed_;
};

TEST_CASE("a fleet recovers by itself from its hundredth outage as from its first") {
  require_no_violation(12, Judge{}, [](std::uint64_t seed) { return Wear(seed).run(); });
}

}  // namespace
}  // namespace keyway::simulation
