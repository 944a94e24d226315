#include "proxy/cli/serve.hpp"

#include <sys/signalfd.h>

#include <csignal>
#include <system_error>

#include "common/log.hpp"
#include "proxy/admin/port.hpp"
#include "proxy/control/store_file.hpp"
#include "proxy/net/dns.hpp"
#include "proxy/upgrade/arrival.hpp"
#include "proxy/upgrade/departure.hpp"

namespace keyway {
namespace {

/// Threads started after this leave the signals to the descriptor. They stay blocked through an
/// upgrade, so none is lost.
FileDescriptor take_signals() {
  sigset_t signals{};
  sigemptyset(&signals);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGUSR2, SIGPIPE, SIGXFSZ}) {
    sigaddset(&signals, signal);
  }
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  FileDescriptor descriptor(signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC));
  if (!descriptor) {
    throw std::system_error(errno, std::generic_category(), "cannot receive signals");
  }
  return descriptor;
}

void on_signals(const FileDescriptor& signals, Controller& controller,
                upgrade::Departure& departure) {
  signalfd_siginfo info{};
  // Once there is no way back, they are left for the next program.
  while (!departure.is_final() && ::read(signals.get(), &info, sizeof info) == sizeof info) {
    const auto signal = static_cast<int>(info.ssi_signo);
    if (signal == SIGHUP) {
      controller.reload();
    } else if (signal == SIGUSR2) {
      departure.begin();
    } else if (signal == SIGTERM || signal == SIGINT || signal == SIGUSR1) {
      departure.cancel();
      controller.shut_down();
    }
  }
}

/// `passed` must outlive the result.
ServeOptions with_passed_sockets(ServeOptions options, const systemd::PassedSockets& passed) {
  const auto given = std::exchange(options.config, passed.replace_default_listener(options.config));
  if (options.config != given && options.reload) {
    options.reload = [&passed, load = options.reload](FileWatch& files) {
      LoadedConfig loaded = load(files);
      if (loaded.config) {
        loaded.config = passed.replace_default_listener(loaded.config);
      }
      return loaded;
    };
  }
  return options;
}

struct Sockets {
  Sockets(const config::Config& config, const systemd::PassedSockets& passed,
          const upgrade::Handover* handover)
      : listeners(passed.assign(config, [handover](const config::Listener& listener) {
          return upgrade::open_listener(listener, handover);
        })) {
    try {
      if (config.admin) {
        admin = upgrade::open_listener({.address = *config.admin}, handover);
      }
    } catch (const std::runtime_error& error) {
      throw std::runtime_error(std::string("admin: ") + error.what());
    }
  }

  ListenerSockets listeners;
  std::vector<ListeningSocket> admin;
};

/// Fills the store, from the handover or else from its file, if there is one.
std::optional<StoreFile> open_store(const config::Config& config, const upgrade::Handover* handover,
                                    Runtime& runtime) {
  std::optional<StoreFile> file;
  if (!config.local.file.empty()) {
    file.emplace(config.local.file);
  }
  if (handover != nullptr) {
    runtime.store_began = upgrade::take_store(*handover, runtime.store);
  } else if (file) {
    runtime.store_began = file->load(runtime.store);
  }
  if (file && (handover == nullptr || handover->store_file != config.local.file)) {
    file->mark_in_use();
  }
  return file;
}

}  // namespace

bool serve(const ServeOptions& options, const std::vector<std::string>& arguments,
           upgrade::Handover* handover) {
  const systemd::PassedSockets passed =
      handover != nullptr ? systemd::PassedSockets(handover->passed) : systemd::PassedSockets();
  const ServeOptions actual = with_passed_sockets(options, passed);
  const config::Config& config = *actual.config;
  const FileDescriptor signals = take_signals();
  Sockets sockets(config, passed, handover);
  if (options.after_bind) {
    options.after_bind();
  }
  Controller controller(actual, std::move(sockets.listeners), dns::look_up,
                        handover != nullptr ? &handover->memory : nullptr);
  Runtime& runtime = controller.runtime();
  std::optional<StoreFile> store_file = open_store(config, handover, runtime);

  upgrade::Handover outline{
      .program = handover != nullptr ? handover->program : upgrade::own_path(),
      .arguments = handover != nullptr ? handover->arguments : arguments,
      .passed = passed.all()};
  std::optional<admin::Port> admin_port;
  if (config.admin) {
    admin_port.emplace(sockets.admin, runtime);
    log::info("status and metrics on http://" + config.admin->text() + "/");
    for (const ListeningSocket& socket : sockets.admin) {
      outline.sockets.push_back({config.admin->text(), socket.descriptor()});
    }
  }
  upgrade::Departure departure(controller, std::move(outline));
  const EventLoop::Watch watch = controller.loop().watch_readable(
      signals.get(), [&] { on_signals(signals, controller, departure); });
  if (handover != nullptr) {
    upgrade::complete(*handover, controller);
  }
  controller.run();
  runtime.insight.slow.finish();

  if (departure.is_final()) {
    admin_port.reset();
    departure.complete();
  }
  return !store_file || store_file->save(runtime.store, runtime.store_began);
}

void try_to_serve(const ServeOptions& options, const upgrade::Handover& handover) {
  const systemd::PassedSockets passed(handover.passed);
  const ServeOptions actual = with_passed_sockets(options, passed);
  const Sockets sockets(*actual.config, passed, &handover);
  upgrade::rehearse(*actual.config, handover);
}

}  // namespace keyway
