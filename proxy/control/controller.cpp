#include "proxy/control/controller.hpp"

#include <algorithm>
#include <future>
#include <system_error>

#include "common/log.hpp"
#include "common/random_seed.hpp"
#include "proxy/control/reconcile.hpp"
#include "proxy/control/resources.hpp"
#include "proxy/control/systemd.hpp"
#include "proxy/runtime/logging.hpp"
#include "proxy/security/secrets.hpp"
#include "proxy/worker/worker.hpp"
#include "routing/hot/hot_tier.hpp"

namespace keyway {
namespace {

using namespace std::chrono_literals;

constexpr auto poll_period = 200ms;
constexpr auto shutdown_poll = 2ms;
constexpr auto shutdown_patience = 5s;
/// While a pool waits for its first answer, or is between two plans.
constexpr auto settle_poll = 1ms;
/// At a stop, for a server to answer one more probe, and then for each step of its replay.
constexpr auto replay_patience = 500ms;
constexpr auto replay_poll = 25ms;

bool has_tls(const config::Config& config) {
  return std::ranges::any_of(config.listeners,
                             [](const auto& each) { return each.tls.has_value(); }) ||
         std::ranges::any_of(config.pools,
                             [](const auto& each) { return each.second.upstream.tls.has_value(); });
}

}  // namespace

Controller::Controller(const ServeOptions& options, ListenerSockets sockets,
                       Resolver::Lookup lookup, const ControlMemory* memory)
    : options_(options),
      file_limit_(raise_file_limit()),
      runtime_(*options.config, options.config->threads.value_or(default_worker_count()),
               read_clock(), random_seed()),
      finder_(loop_, std::move(lookup), [this] { on_names_changed(); }),
      files_(options.files),
      poll_(loop_.scheduler(), [this] { poll(); }),
      settle_(loop_.scheduler(), [this] { settle(); }),
      maintenance_(loop_.scheduler(), [this] { maintain(); }) {
  return_large_blocks();
  if (memory != nullptr) {
    restore(*memory, runtime_);
    discovery_.resume(memory->rolls);
    finder_.resolver().resume(memory->names, loop_.scheduler().now());
    finder_.resume(memory->versions);
    resizes_.resume(memory->histories, *options.config);
  }
  for (std::size_t index = 0; index < runtime_.worker_count; ++index) {
    workers_.push_back(std::make_unique<Worker>(runtime_, index, finder_.resolver()));
  }
  acceptor_.emplace(
      loop_, runtime_, std::move(sockets), [this](FileDescriptor socket, std::size_t listener) {
        workers_[next_worker_++ % workers_.size()]->adopt(std::move(socket), listener);
      });
  take(options.config);
}

Controller::~Controller() {
  stop_workers();
}

void Controller::stop_workers() {
  finder_.resolver().stop();
  for (const auto& worker : workers_) {
    worker->stop();
  }
  for (const auto& worker : workers_) {
    worker->join();
  }
  workers_.clear();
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
    const bool is_done = is_leaving_ ? std::ranges::none_of(workers_, &Worker::has_background_tasks)
                                     : runtime_.connections == 0;
    return stop_by_ && (is_done || loop_.scheduler().now() >= *stop_by_);
  });
  if (!is_leaving_) {
    finish_owed_work();
  }
  stop_workers();
}

/// Checks of the last writes, and the deletes that no other process and no file knows of.
void Controller::finish_owed_work() {
  Fleet& fleet = runtime_.fleet;
  fleet.probe_all_now();
  tell_workers([](WorkerCore& core) { core.backends().wake(); });
  std::map<std::string, std::size_t> owed;
  Time next_count;
  Time patient_until;
  loop_.run_until([&] {
    const Time now = loop_.scheduler().now();
    if (now >= next_count) {
      next_count = now + replay_poll;
      if (auto left = fleet.journal().saver().unsaved(); left != owed) {
        owed = std::move(left);
        patient_until = now + replay_patience;
      }
    }
    return now >= stop_by_ || (std::ranges::none_of(workers_, &Worker::has_background_tasks) &&
                               (owed.empty() || now >= patient_until));
  });
  for (const auto& [address, count] : fleet.journal().saver().unsaved()) {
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
  tell_workers([](WorkerCore& core) { core.sessions().wind_down(); });
  poll_.ring_by(now);
}

void Controller::tell_workers(const std::function<void(WorkerCore&)>& work) {
  for (const auto& worker : workers_) {
    worker->post(work);
  }
}

bool Controller::ask_workers(const std::function<bool(WorkerCore&)>& question) {
  std::vector<std::future<bool>> answers;
  for (const auto& worker : workers_) {
    const auto task = std::make_shared<std::packaged_task<bool(WorkerCore&)>>(question);
    answers.push_back(task->get_future());
    worker->post([task](WorkerCore& core) { (*task)(core); });
  }
  return std::ranges::count_if(answers, [](std::future<bool>& each) { return !each.get(); }) == 0;
}

void Controller::leave(Duration patience) {
  const Time now = loop_.scheduler().now();
  is_leaving_ = true;
  stop_by_ = now + patience;
  systemd::notify_reloading();
  poll_.ring_by(now);
}

ControlMemory Controller::memory() {
  ControlMemory memory{.names = finder_.resolver().book(),
                       .rolls = discovery_.rolls(),
                       .versions = finder_.versions(),
                       .histories = resizes_.histories()};
  remember(runtime_, memory);
  return memory;
}

void Controller::resume_client(FileDescriptor socket, std::size_t listener, ClientState state) {
  ++runtime_.connections;
  workers_[next_worker_++ % workers_.size()]->adopt(
      std::move(socket), listener, std::make_shared<const ClientState>(std::move(state)));
}

void Controller::reload() {
  if (!options_.reload || stop_by_) {
    return;
  }
  report_reload();
  systemd::notify_reloading();
  const std::vector<std::string> secrets = secret_files(*config_);
  files_ = {};
  for (const std::string& path : secrets) {
    files_.add(path);
  }
  LoadedConfig loaded = reconcile(*config_, options_.reload(files_));
  std::shared_ptr<const config::Config> next = loaded.config;
  has_outdated_secrets_ = false;
  // A mistake elsewhere must not keep a user in, nor a certificate from being renewed.
  if (!loaded.errors.empty() && !secrets.empty()) {
    const LoadedConfig renewed = renew_secrets(next ? *next : *config_);
    has_outdated_secrets_ = !renewed.errors.empty();
    next = renewed.config;
  }
  if (next) {
    const std::shared_ptr<const config::Config> running = config_;
    try {
      take(next);
    } catch (const std::system_error& error) {
      take(running);
      loaded = {.errors = {error.what()}};
    }
  }
  unreported_ = std::move(loaded);
  settle();
}

void Controller::report_reload() {
  if (!unreported_) {
    return;
  }
  const LoadedConfig loaded = std::move(*unreported_);
  unreported_.reset();
  ReloadHistory history = runtime_.reloads.get();
  history.last = loop_.scheduler().now();
  history.errors = loaded.errors;
  std::string status = "serving";
  if (loaded.config) {
    std::ranges::for_each(loaded.warnings, log::warning);
  }
  if (loaded.errors.empty()) {
    ++history.applied;
    log::info("configuration reloaded");
  } else if (loaded.config) {
    ++history.refused;
    std::ranges::for_each(loaded.errors, log::warning);
    status = "reload refused in part: " + loaded.errors.front();
  } else {
    ++history.refused;
    for (const std::string& error : loaded.errors) {
      log::error("reload refused, the running configuration stays: " + error);
    }
    status = "reload refused: " + loaded.errors.front();
  }
  runtime_.reloads.set(std::move(history));
  systemd::notify_ready(status);
}

/// They are answered when the workers have the files as they are now.
void Controller::answer_refreshes() {
  const std::optional<std::uint64_t> last = runtime_.refreshes.last_unanswered();
  if (!last) {
    return;
  }
  if (files_.has_changed()) {
    reload();
  }
  // Each worker takes its plans before this.
  ask_workers([](WorkerCore& /*core*/) { return true; });
  using enum Refreshes::Outcome;
  const Refreshes::Outcome outcome = has_outdated_secrets_ ? failed : done;
  runtime_.refreshes.answer(*last, has_tls(*config_) ? outcome : no_tls);
}

void Controller::take(std::shared_ptr<const config::Config> config) {
  config_ = std::move(config);
  runtime_.fleet.journal().configure(config_->journal);
  finder_.follow(*config_, runtime_.plan.get().get());
  discover();
  publish();
}

bool Controller::discover() {
  return discovery_.update(*config_, std::bind_front(&Finder::answer_for, &finder_),
                           loop_.scheduler().now(), runtime_.fleet.listings.get());
}

void Controller::publish() {
  const Time now = loop_.scheduler().now();
  const std::shared_ptr<const Plan> plan =
      resizes_.plan(discovery_.complete(*config_), runtime_.plan.get().get(), now);
  finder_.follow(*config_, plan.get());
  runtime_.adopt(plan, now);
  if (acceptor_) {
    acceptor_->set_limit(*plan->config, file_limit_);
  }
  unapplied_ += workers_.size();
  tell_workers([this, plan](WorkerCore& core) {
    core.apply(*plan);
    --unapplied_;
  });
  settle_.ring_by(now + settle_poll);
}

/// Publishes whatever plan has become due.
void Controller::settle() {
  const Time now = loop_.scheduler().now();
  if (discover() || resizes_.is_due(now)) {
    publish();
  }
  if (discovery_.is_awaited() || resizes_.is_halfway() || unapplied_ != 0) {
    settle_.ring_by(now + settle_poll);
  } else {
    report_reload();
  }
}

void Controller::on_names_changed() {
  settle();
  tell_workers([](WorkerCore& core) { core.backends().leave_outdated(); });
}

void Controller::poll() {
  const Time now = loop_.scheduler().now();
  finder_.tick();
  if (files_.poll()) {
    reload();
  }
  answer_refreshes();
  if (!discovery_.rolls().empty()) {
    settle();  // The fleet may have listed or forgotten a server.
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
  runtime_.fleet.maintain();
  runtime_.headroom.narrow(now);
  logging::tick();
  settle();
}

}  // namespace keyway
