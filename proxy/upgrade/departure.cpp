#include "proxy/upgrade/departure.hpp"

#include <algorithm>
#include <system_error>

#include "common/log.hpp"
#include "proxy/control/store_file.hpp"
#include "proxy/worker/worker_core.hpp"

namespace keyway::upgrade {
namespace {

using namespace std::chrono_literals;

constexpr Duration step_period = 1ms;
constexpr Duration listing_patience = 60s;
/// For a TLS client to finish the request that it is sending.
constexpr Duration closing_patience = 1s;
constexpr Duration request_patience = 5s;
/// For writes that trail, and for checks. What is left then fails, and is noted in the journal.
constexpr Duration task_patience = 25ms;

}  // namespace

Departure::Departure(Controller& controller, Handover outline)
    : controller_(controller),
      outline_(std::move(outline)),
      program_file_(outline_.program),
      step_(controller.loop().scheduler(), [this] { step(); }) {}

void Departure::begin() {
  if (stage_ != Stage::none || controller_.is_stopping()) {
    log::warning("SIGUSR2 is ignored: keyway is already upgrading or stopping");
    return;
  }
  log::info("upgrading to " + log::printable(outline_.program));
  files_ = controller_.files();
  files_.take();
  program_file_.take();
  try {
    // These must not fail once there is no way back.
    own_program_ = open_own_program();
    handover_file_ = memory_file("keyway-handover");
    store_image_ = memory_file("keyway-store");
    trial_.emplace(outline(), controller_.loop().scheduler().now());
    enter(Stage::trial, {});
  } catch (const std::exception& error) {
    give_up(error.what());
  }
}

void Departure::cancel() {
  if (stage_ != Stage::none && stage_ != Stage::final) {
    go_on_serving();
  }
}

void Departure::enter(Stage stage, Duration patience) {
  const Time now = controller_.loop().scheduler().now();
  stage_ = stage;
  deadline_ = now + patience;
  step_.ring_by(now);
}

void Departure::step() {
  const Time now = controller_.loop().scheduler().now();
  const auto everywhere = [this](bool (Sessions::*holds)()) {
    return controller_.ask_workers([=](WorkerCore& core) { return (core.sessions().*holds)(); });
  };
  step_.ring_by(now + step_period);
  if (trial_) {
    if (const std::optional<std::string> fault = trial_->verdict(now)) {
      trial_.reset();
      fault->empty() ? enter(Stage::listing, listing_patience) : give_up(*fault);
    }
  } else if (stage_ == Stage::listing && everywhere(&Sessions::none_lists_keys)) {
    controller_.acceptor().accept_on(
        [this](std::size_t index) { return !controller_.config().listeners[index].tls; });
    controller_.tell_workers([](WorkerCore& core) { core.sessions().wind_down_unmovable(); });
    enter(Stage::closing, closing_patience);
  } else if (stage_ == Stage::closing &&
             (now >= deadline_ || everywhere(&Sessions::all_can_move))) {
    controller_.acceptor().accept_on([](std::size_t /*index*/) { return false; });
    controller_.tell_workers([](WorkerCore& core) { core.sessions().pause(true); });
    enter(Stage::pausing, request_patience);
  } else if (stage_ == Stage::pausing && everywhere(&Sessions::all_rest)) {
    take_clients();
  } else if (now >= deadline_) {
    give_up(stage_ == Stage::listing ? "a client has been listing keys for a minute"
                                     : "some request has had no answer for 5 seconds");
  }
}

void Departure::take_clients() {
  if (files_.has_changed() || program_file_.has_changed()) {
    give_up("it or its configuration has changed since it was tried");
    return;
  }
  // The image is written when there is no way back, and by then the workers' background tasks may
  // have stored what is now in transit.
  const std::size_t room =
      image::most_bytes(controller_.runtime().store, read_clock()) + transit::in_use();
  if (const int error = ::posix_fallocate(store_image_.get(), 0, static_cast<off_t>(room));
      error != 0) {
    give_up("the store cannot be handed over: " + std::generic_category().message(error));
    return;
  }
  std::mutex mutex;
  controller_.ask_workers([&](WorkerCore& core) {
    const std::scoped_lock guard(mutex);
    for (WorkerCore::MovedClient& client : core.release_clients()) {
      clients_.push_back({controller_.config().listeners[client.listener].address.text(),
                          client.socket.release(), std::move(client.state)});
    }
    return true;
  });
  stage_ = Stage::final;
  step_.cancel();
  controller_.leave(task_patience);
}

void Departure::give_up(const std::string& cause) {
  log::error("upgrade to " + log::printable(outline_.program) +
             " refused, the running program stays: " + cause);
  ++controller_.runtime().upgrades_refused;
  go_on_serving();
}

void Departure::go_on_serving() {
  stage_ = Stage::none;
  step_.cancel();
  trial_.reset();
  store_image_ = {};
  controller_.acceptor().accept_on([](std::size_t /*index*/) { return true; });
  controller_.tell_workers([](WorkerCore& core) { core.sessions().pause(false); });
}

Handover Departure::outline() const {
  const config::Config& config = controller_.config();
  Handover handover = outline_;
  handover.journal_dir = config.journal.dir;
  handover.store_file = config.local.file;
  for (std::size_t index = 0; index < config.listeners.size(); ++index) {
    for (const ListeningSocket& socket : controller_.acceptor().sockets()[index]) {
      if (std::ranges::count(handover.passed, socket.descriptor(),
                             &systemd::PassedSockets::Passed::descriptor) == 0) {
        handover.sockets.push_back(
            {config.listeners[index].address.text(), socket.descriptor(), socket.path()});
      }
    }
  }
  return handover;
}

void Departure::complete() {
  Handover handover = outline();
  handover.previous_program = own_program_.get();
  handover.clients = std::move(clients_);
  handover.memory = controller_.memory();
  handover.store_image = store_image_.get();
  const Runtime& runtime = controller_.runtime();
  try {
    write_image_file(store_image_.get(), runtime.store, runtime.store_began);
  } catch (const std::system_error& error) {
    log::error(std::string("the store cannot be handed over: ") + error.what());
  }
  become(handover, handover_file_);
}

}  // namespace keyway::upgrade
