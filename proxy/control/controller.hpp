#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "proxy/control/acceptor.hpp"
#include "proxy/control/discovery.hpp"
#include "proxy/control/file_watch.hpp"
#include "proxy/net/resolver.hpp"
#include "routing/config/load.hpp"

namespace keyway {

class Worker;

struct ServeOptions {
  std::shared_ptr<const config::Config> config;
  /// The file that it came from. An empty path is none.
  FileWatch file{""};
  /// Reads the configuration again.
  std::function<LoadedConfig()> reload;
  /// Runs once the listeners are bound, before any thread starts. It may throw to stop start-up.
  std::function<void()> after_bind;
  /// Runs once clients are being served.
  std::function<void()> when_ready;
};

/// The control thread: it starts the workers, deals them clients and configurations, and does the
/// upkeep that must stay off the request path. Other threads reach it by posting to its loop.
class Controller {
 public:
  /// Throws std::runtime_error if it cannot start.
  Controller(const ServeOptions& options, ListenerSockets sockets, Resolver::Lookup lookup);
  ~Controller();

  EventLoop& loop() { return loop_; }
  Runtime& runtime() { return runtime_; }

  /// Serves until `shut_down` has run its course.
  void run();

  void reload();
  /// Stops accepting, and gives requests in flight a few seconds. A second call ends those.
  void shut_down();

 private:
  void finish_owed_work();
  void take(std::shared_ptr<const config::Config> config);
  bool discover();
  void publish();
  void on_names_changed();
  void poll();
  void maintain();

  const ServeOptions& options_;
  std::size_t file_limit_;
  Runtime runtime_;
  EventLoop loop_;
  Resolver resolver_;
  std::vector<std::unique_ptr<Worker>> workers_;
  std::size_t next_worker_ = 0;
  std::optional<Acceptor> acceptor_;

  /// As loaded, without the discovered servers.
  std::shared_ptr<const config::Config> config_;
  Discovery discovery_;
  FileWatch file_;
  /// Once shutting down.
  std::optional<Time> stop_by_;
  Time next_upkeep_;
  Alarm poll_;
  Alarm maintenance_;
};

}  // namespace keyway
