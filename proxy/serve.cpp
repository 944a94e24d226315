#include "proxy/serve.hpp"

#include <sys/signalfd.h>

#include <csignal>
#include <system_error>

#include "common/log.hpp"
#include "proxy/control/controller.hpp"

namespace keyway {
namespace {

/// Threads started after this leave the signals to the descriptor.
FileDescriptor take_signals() {
  sigset_t signals{};
  sigemptyset(&signals);
  for (const int signal : {SIGTERM, SIGINT, SIGHUP, SIGPIPE, SIGXFSZ}) {
    sigaddset(&signals, signal);
  }
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  FileDescriptor descriptor(signalfd(-1, &signals, SFD_NONBLOCK | SFD_CLOEXEC));
  if (!descriptor) {
    throw std::system_error(errno, std::generic_category(), "cannot receive signals");
  }
  return descriptor;
}

void on_signals(const FileDescriptor& signals, Controller& controller) {
  signalfd_siginfo signal{};
  while (::read(signals.get(), &signal, sizeof signal) == sizeof signal) {
    if (signal.ssi_signo == SIGHUP) {
      controller.reload();
    } else if (signal.ssi_signo == SIGTERM || signal.ssi_signo == SIGINT) {
      controller.shut_down();
    }
  }
}

}  // namespace

int serve(const ServeOptions& options) {
  try {
    const FileDescriptor signals = take_signals();
    ListenerSockets sockets;
    for (const config::Listener& listener : options.config->listeners) {
      sockets.push_back(ListeningSocket::open(listener));
    }
    if (options.after_bind) {
      options.after_bind();
    }
    Controller controller(options, std::move(sockets), Resolver::system_lookup);
    const EventLoop::Watch watch =
        controller.loop().watch_readable(signals.get(), [&] { on_signals(signals, controller); });
    controller.run();
  } catch (const std::runtime_error& error) {
    log::error(error.what());
    return 1;
  }
  return 0;
}

}  // namespace keyway
