#pragma once

#include <deque>
#include <memory>
#include <string>
#include <vector>

#include "proxy/worker/worker_core.hpp"
#include "routing/resizes.hpp"
#include "tests/unit/simulation/peers.hpp"

namespace keyway::simulation {

class World;

/// One keyway.
class Process {
 public:
  /// When it last did without each server.
  struct Outlook {
    bool saw_down_since(std::size_t server, Time since) const {
      return server < last_down.size() && last_down[server] >= since;
    }

    /// It does not use a server again before it has read the record anew. A doubt that was raised
    /// earlier may end with what was read earlier.
    bool asked_since(std::size_t server, Time since) const {
      return server < last_asked.size() && last_asked[server] >= since;
    }

    std::vector<Time> last_down;
    std::vector<Time> last_asked;
    std::vector<std::uint32_t> doubts;
  };

  /// `distances` are to each server, and may be empty.
  Process(World& world, const config::Config& config, std::size_t workers,
          std::vector<Duration> distances);

  std::size_t number() const { return number_; }
  Time started() const { return started_; }
  /// Brings it up to date first.
  const Outlook& outlook();
  Runtime& runtime() { return runtime_; }
  std::uint64_t count(Count count) const {
    return runtime_.totals()[static_cast<std::size_t>(count)];
  }
  ServerState& state_of(std::size_t server);
  bool has_background_tasks() const;

  Client& add_client(std::size_t worker, Protocol protocol = Protocol::meta);
  /// Each worker takes it at a time of its own.
  void reload(const config::Config& config);
  /// Nothing more leaves it.
  void kill();
  bool alive() const { return alive_; }

 private:
  struct Worker final : Dialer {
    Worker(Process& owner, std::size_t index);
    TransportPtr dial(const config::Address& address, const config::Upstream& settings,
                      TransportUser& user) override;

    Process& process;
    Loop loop;
    WorkerCore core;
    /// Those that it has yet to take, in order.
    std::deque<std::shared_ptr<const Plan>> plans;
  };

  std::shared_ptr<const Plan> adopt();
  /// As the controller does, until the last plan of a resize is out.
  void publish();
  void settle();
  void keep_outlook();

  World& world_;
  std::size_t number_;
  Time started_;
  Outlook outlook_;
  std::vector<Duration> distances_;
  Runtime runtime_;
  std::map<std::size_t, std::shared_ptr<ServerState>> states_;
  config::Config config_;
  Resizes resizes_;
  bool alive_ = true;
  std::vector<std::unique_ptr<Client>> clients_;
  std::vector<std::shared_ptr<Pipe>> pipes_;
  std::vector<std::unique_ptr<Worker>> workers_;
};

/// Keyways and their servers, which are told apart by port, from 1 up.
class World {
 public:
  World(Timeline& timeline, std::size_t servers);
  World(const World&) = delete;
  World& operator=(const World&) = delete;
  ~World();

  Process& start(const config::Config& config, std::size_t workers = 1,
                 std::vector<Duration> distances = {});

  Timeline& timeline() { return timeline_; }
  Server& server(std::size_t index) const { return *servers_[index]; }
  std::size_t server_count() const { return servers_.size(); }
  /// The dead ones too.
  const std::vector<std::unique_ptr<Process>>& processes() const { return processes_; }
  std::uint64_t count(Count count) const;

  /// Says that the processes are taking a change of servers, each at a time of its own.
  void let_layouts_differ() { layouts_differ_ = std::min(layouts_differ_, timeline_.now()); }
  bool had_layouts_differ(Time by) const { return layouts_differ_ <= by; }
  /// What has befallen the servers.
  std::string text() const;

  /// Sends the request, and lets time pass until it is answered.
  Reply ask(Client& client, const Request& request);

 private:
  Timeline& timeline_;
  std::vector<std::unique_ptr<Server>> servers_;
  std::vector<std::unique_ptr<Process>> processes_;
  Time layouts_differ_ = Time::max();
};

/// Throws if it is not valid.
config::Config configuration(const std::string& json);
/// A route over the pools p0, p1 and so on, each with that many servers, in the order of the ports.
config::Config configuration(const std::string& route, const std::vector<std::size_t>& pools,
                             const std::string& pool_settings = "");

inline const std::string two_replicas = R"({"type": "replicate", "to": ["p0", "p1"]})";

/// The plainest form of the command. An increment is by one.
Request request_for(Command command, const std::string& key, const std::string& value = "");

std::uint64_t environment_number(const char* name, std::uint64_t otherwise);

}  // namespace keyway::simulation
