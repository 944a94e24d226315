#include "tests/unit/simulation/world.hpp"

#include <algorithm>
#include <cstdlib>
#include <stdexcept>

#include "routing/config/load.hpp"

namespace keyway::simulation {

Process::Worker::Worker(Process& owner, std::size_t index)
    : process(owner),
      loop(owner.world_.timeline()),
      core(owner.runtime_, index, loop.scheduler(), *this) {}

TransportPtr Process::Worker::dial(const config::Address& address,
                                   const config::Upstream& /*settings*/, TransportUser& user) {
  const std::size_t server =
      (address.is_unix() ? std::stoul(address.path.substr(1)) : address.port) - 1;
  const Duration distance = process.distances_.empty() ? Duration{} : process.distances_[server];
  const auto& pipe = process.pipes_.emplace_back(
      std::make_shared<Pipe>(process.world_.timeline(), loop, user, distance));
  process.world_.server(server).accept(pipe, process.number_);
  return TransportPtr(pipe.get());
}

Process::Process(World& world, const config::Config& config, std::size_t workers,
                 std::vector<Duration> distances)
    : world_(world),
      number_(world.processes().size()),
      started_(world.timeline().now()),
      distances_(std::move(distances)),
      runtime_(config, workers, world.timeline().now(), world.timeline().below(SIZE_MAX)),
      config_(config) {
  while (workers_.size() < workers) {
    workers_.push_back(std::make_unique<Worker>(*this, workers_.size()));
  }
  const std::shared_ptr<const Plan> plan = adopt();
  for (const auto& worker : workers_) {
    worker->loop.turn([&] { worker->core.apply(*plan); });
  }
  keep_outlook();
}

ServerState& Process::state_of(std::size_t server) {
  std::shared_ptr<ServerState>& state = states_[server];
  if (!state) {
    state = runtime_.fleet.server(
        {.host = "127.0.0.1", .port = static_cast<std::uint16_t>(server + 1)});
  }
  return *state;
}

const Process::Outlook& Process::outlook() {
  outlook_.last_down.resize(world_.server_count());
  outlook_.last_asked.resize(world_.server_count());
  outlook_.doubts.resize(world_.server_count());
  for (std::size_t server = 0; server < outlook_.last_down.size(); ++server) {
    if (!world_.server(server).was_ever_troubled()) {
      continue;
    }
    const ServerState& state = state_of(server);
    if (!state.serving() || state.journal->in_doubt()) {
      outlook_.last_down[server] = world_.timeline().now();
    }
    const std::uint32_t doubts = state.journal->doubts();
    if ((std::exchange(outlook_.doubts[server], doubts) != doubts && state.journal->in_doubt()) ||
        !state.serving()) {
      outlook_.last_asked[server] = world_.timeline().now();
    }
  }
  return outlook_;
}

void Process::keep_outlook() {
  outlook();
  if (alive_) {
    world_.timeline().after(10ms, [this] { keep_outlook(); });
  }
}

bool Process::has_background_tasks() const {
  return std::ranges::any_of(
      workers_, [](const auto& worker) { return worker->core.background().count() != 0; });
}

Client& Process::add_client(std::size_t worker, Protocol protocol) {
  ++runtime_.connections;
  Loop& loop = workers_[worker]->loop;
  loop.turn([&] {
    Session& session = workers_[worker]->core.add_client({});
    const auto& pipe =
        pipes_.emplace_back(std::make_shared<Pipe>(world_.timeline(), loop, session));
    session.attach(TransportPtr(pipe.get()));
    clients_.push_back(std::make_unique<Client>(*this, clients_.size(), pipe, protocol));
  });
  return *clients_.back();
}

std::shared_ptr<const Plan> Process::adopt() {
  const Time now = world_.timeline().now();
  std::shared_ptr<const Plan> plan = resizes_.plan(config_, runtime_.plan.get().get(), now);
  runtime_.adopt(plan, now);
  return plan;
}

void Process::reload(const config::Config& config) {
  config_ = config;
  publish();
}

void Process::publish() {
  const std::shared_ptr<const Plan> plan = adopt();
  Timeline& timeline = world_.timeline();
  for (const auto& worker : workers_) {
    worker->plans.push_back(plan);
    timeline.after(timeline.up_to(1ms), [this, &worker] {
      if (alive_) {
        worker->loop.turn([&] { worker->core.apply(*worker->plans.front()); });
      }
      worker->plans.pop_front();
    });
  }
  settle();
}

void Process::settle() {
  if (alive_ && resizes_.is_halfway()) {
    world_.timeline().after(
        1ms, [this] { alive_&& resizes_.is_due(world_.timeline().now()) ? publish() : settle(); });
  }
}

void Process::kill() {
  alive_ = false;
  for (const auto& pipe : pipes_) {
    pipe->mute();
  }
  for (const auto& worker : workers_) {
    worker->loop.turn([&] { worker->core.stop(); });
  }
}

World::World(Timeline& timeline, std::size_t servers) : timeline_(timeline) {
  while (servers_.size() < servers) {
    servers_.push_back(std::make_unique<Server>(timeline, servers_.size() + 1));
  }
}

World::~World() {
  for (const auto& process : processes_) {
    process->kill();
  }
  timeline_.run_for(100ms);
}

Process& World::start(const config::Config& config, std::size_t workers,
                      std::vector<Duration> distances) {
  return *processes_.emplace_back(
      std::make_unique<Process>(*this, config, workers, std::move(distances)));
}

std::uint64_t World::count(Count count) const {
  std::uint64_t sum = 0;
  for (const auto& process : processes_) {
    sum += process->count(count);
  }
  return sum;
}

std::string World::text() const {
  std::string text;
  for (std::size_t index = 0; index < servers_.size(); ++index) {
    text += "port " + std::to_string(index + 1) + ":" + servers_[index]->troubles_text() + "\n";
  }
  return text;
}

Reply World::ask(Client& client, const Request& request) {
  const auto answer = std::make_shared<std::optional<Reply>>();
  client.send(request, [answer](const Reply& reply) { *answer = reply; });
  for (const Time limit = timeline_.now() + 10s; !*answer && timeline_.now() < limit;) {
    timeline_.run_for(1ms);
  }
  return answer->value_or(Reply::failure(Fault::timeout, "never answered"));
}

config::Config configuration(const std::string& json) {
  const LoadedConfig loaded = config::load_text(json);
  if (!loaded.config) {
    throw std::runtime_error(loaded.errors.front());
  }
  config::Config config = *loaded.config;
  config.local.memory_bytes = config::mebibyte;
  return config;
}

config::Config configuration(const std::string& route, const std::vector<std::size_t>& pools,
                             const std::string& pool_settings) {
  std::string json = R"({"route": )" + route + R"(, "pools": {)";
  std::size_t port = 0;
  for (std::size_t pool = 0; pool < pools.size(); ++pool) {
    json += R"("p)" + std::to_string(pool) + R"(": {"servers": [)";
    for (std::size_t count = 0; count < pools[pool]; ++count) {
      json += R"("127.0.0.1:)" + std::to_string(++port) + R"(",)";
    }
    json += "], " + pool_settings + "},";
  }
  return configuration(json + "}}");
}

Request request_for(Command command, const std::string& key, const std::string& value) {
  Request request{.command = command, .delta = 1, .value = Blob(value), .key = Key(key)};
  request.want.value = command == Command::get;
  if (command == Command::add) {
    request.mode = StoreMode::add;
  } else if (command == Command::append) {
    request.mode = StoreMode::append;
  }
  return request;
}

std::uint64_t environment_number(const char* name, std::uint64_t otherwise) {
  const char* text = std::getenv(name);
  return text == nullptr ? otherwise : std::stoull(text);
}

}  // namespace keyway::simulation
