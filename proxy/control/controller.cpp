#include "proxy/control/controller.hpp"

#include <algorithm>
#include <system_error>

#include "common/log.hpp"
#include "common/random_seed.hpp"
#include "proxy/control/reconcile.hpp"
#include "proxy/control/resources.hpp"
#include "proxy/control/systemd.hpp"
#include "proxy/runtime/logging.hpp"
#include "proxy/worker/worker.hpp"
#include "routing/hot/hot_tier.hpp"

namespace keyway {
namespace {

using namespace std::chrono_literals;

constexpr auto poll_period = 200ms;
constexpr auto shutdown_poll = 5ms;
constexpr auto shutdown_patience = 5s;
/// For the first answer of a `discover` name, without which its pool has no servers.
constexpr auto discovery_patience = 1s;
/// At a stop, for a server to answer one more probe, and then for each step of its replay.
constexpr auto replay_patience = 500ms;
constexpr auto replay_poll = 25ms;

}  // namespace

Controller::Controller(const ServeOptions& options, ListenerSockets sockets,
                       Resolver::Lookup lookup)
    : options_(options),
      file_limit_(raise_file_limit()),
      runtime_(*options.config, options.config->threads.value_or(default_worker_count()),
               read_clock(), random_seed()),
      resolver_(std::move(lookup),
                [this] { loop_.scheduler().post([this] { on_names_changed(); }); }),
      file_(options.file),
      poll_(loop_.scheduler(), [this] { poll(); }),
      maintenance_(loop_.scheduler(), [this] { maintain(); }) {
  return_large_blocks();
  for (std::size_t index = 0; index < runtime_.worker_count; ++index) {
    workers_.push_back(std::make_unique<Worker>(runtime_, index, resolver_));
  }
  acceptor_.emplace(
      loop_, runtime_, std::move(sockets), [this](FileDescriptor socket, std::size_t listener) {
        workers_[next_worker_++ % workers_.size()]->adopt(std::move(socket), listener);
      });
  take(options.config);
}

Controller::~Controller() {
  resolver_.stop();
  for (const auto& worker : workers_) {
    worker->stop();
  }
  for (const auto& worker : workers_) {
    worker->join();
  }
}

void Controller::run() {
  for (const config::Listener& listener : config_->listeners) {
    log::info("listening on " + listener.address.text());
  }
  runtime_.ready = true;
  systemd::notify_ready("serving");
  if (options_.when_ready) {
    options_.when_ready();
  }
  poll();
  maintain();
  loop_.run_until([this] {
    return stop_by_ && (runtime_.connections == 0 || loop_.scheduler().now() >= *stop_by_);
  });
  finish_owed_work();
}

/// Checks of the last writes, and the deletes that no other process and no file knows of.
void Controller::finish_owed_work() {
  Fleet& fleet = runtime_.fleet;
  fleet.journal().give_up_private_stand_ins();
  fleet.probe_all_now();
  for (const auto& worker : workers_) {
    worker->post([](WorkerCore& core) { core.backends().wake(); });
  }
  std::map<std::string, std::size_t> owed;
  Time next_count;
  Time patient_until;
  loop_.run_until([&] {
    const Time now = loop_.scheduler().now();
    if (now >= next_count) {
      next_count = now + replay_poll;
      if (auto left = fleet.journal().unsaved(); left != owed) {
        owed = std::move(left);
        patient_until = now + replay_patience;
      }
    }
    return now >= stop_by_ || (std::ranges::none_of(workers_, &Worker::has_errands) &&
                               (owed.empty() || now >= patient_until));
  });
  for (const auto& [address, count] : fleet.journal().unsaved()) {
    log::error("stopping with " +
               (count != 0 ? std::to_string(count) + " missed writes" : "the hold") +
               " of server " + address +
               " neither shared nor on disk: it can serve old values until it is flushed");
  }
}

void Controller::shut_down() {
  const Time now = loop_.scheduler().now();
  if (stop_by_) {
    stop_by_ = now;
    return;
  }
  log::info("stopping");
  stop_by_ = now + shutdown_patience;
  runtime_.ready = false;
  acceptor_.reset();
  systemd::notify_stopping();
  for (const auto& worker : workers_) {
    worker->post([](WorkerCore& core) { core.sessions().wind_down(); });
  }
  poll_.ring_by(now);
}

void Controller::reload() {
  if (!options_.reload || stop_by_) {
    return;
  }
  systemd::notify_reloading();
  file_.take();
  LoadedConfig loaded = reconcile(*config_, options_.reload());
  if (loaded.config) {
    const std::shared_ptr<const config::Config> running = config_;
    try {
      take(loaded.config);
    } catch (const std::system_error& error) {
      take(running);
      loaded = {.errors = {error.what()}};
    }
  }
  ReloadHistory history = runtime_.reloads.get();
  history.last = loop_.scheduler().now();
  history.errors = loaded.errors;
  if (loaded.config) {
    for (const std::string& warning : loaded.warnings) {
      log::warning(warning);
    }
    ++history.applied;
    log::info("configuration reloaded");
  } else {
    for (const std::string& error : loaded.errors) {
      log::error("reload refused, the running configuration stays: " + error);
    }
    ++history.refused;
  }
  runtime_.reloads.set(std::move(history));
  systemd::notify_ready(loaded.config ? "serving" : "reload refused: " + loaded.errors.front());
}

void Controller::take(std::shared_ptr<const config::Config> config) {
  config_ = std::move(config);
  runtime_.fleet.journal().configure(config_->journal);
  resolver_.track(names_to_resolve(*config_), loop_.scheduler().now());
  std::vector<std::string> discovered;
  for (const auto& [name, pool] : config_->pools) {
    if (pool.discover) {
      discovered.push_back(pool.discover->address.host);
    }
  }
  resolver_.await_first_answers(discovered, discovery_patience);
  discover();
  publish();
}

bool Controller::discover() {
  return discovery_.update(
      *config_, [this](const std::string& name) { return resolver_.addresses(name); },
      loop_.scheduler().now());
}

void Controller::publish() {
  const auto plan = std::make_shared<const Plan>(
      std::make_shared<const config::Config>(discovery_.complete(*config_)),
      runtime_.plan.get().get());
  runtime_.adopt(plan);
  if (acceptor_) {
    acceptor_->set_limit(*plan->config, file_limit_);
  }
  for (const auto& worker : workers_) {
    worker->post([plan](WorkerCore& core) { core.apply(*plan); });
  }
}

void Controller::on_names_changed() {
  if (discover()) {
    publish();
  }
  for (const auto& worker : workers_) {
    worker->post([](WorkerCore& core) { core.backends().leave_outdated(); });
  }
}

void Controller::poll() {
  const Time now = loop_.scheduler().now();
  resolver_.tick(now);
  if (file_.poll()) {
    reload();
  }
  poll_.ring_by(now + (stop_by_ ? shutdown_poll : poll_period));
}

void Controller::maintain() {
  const Time now = loop_.scheduler().now();
  bool more = runtime_.store.maintain(now);
  const std::shared_ptr<const Plan> plan = runtime_.plan.get();
  for (const auto& [path, tier] : plan->all<HotTier>()) {
    more = tier->copies.maintain(now) || more;
  }
  maintenance_.ring_by(now + (more ? 1ms : 1000ms));
  if (now < next_upkeep_) {
    return;
  }
  next_upkeep_ = now + 1s;
  runtime_.fleet.maintain(*config_);
  logging::tick();
  if (discover()) {
    publish();
  }
}

}  // namespace keyway
