#pragma once

#include <atomic>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "proxy/control/acceptor.hpp"
#include "proxy/control/file_watch.hpp"
#include "proxy/control/memory.hpp"
#include "proxy/downstream/client_state.hpp"
#include "routing/config/load.hpp"

namespace keyway {

class Worker;
class WorkerCore;

struct ServeOptions {
  std::shared_ptr<const config::Config> config;
  /// The files that it came from.
  FileWatch files;
  /// Reads the configuration again, and adds each file to the watch before it reads it.
  std::function<LoadedConfig(FileWatch&)> reload;
  /// Runs once the listeners are bound, before any thread starts. It may throw to stop start-up.
  std::function<void()> after_bind;
  /// Runs once clients are being served.
  std::function<void()> when_ready;
};

/// The control thread: it starts the workers, deals them clients and configurations, and does the
/// upkeep that must stay off the request path. Other threads reach it by posting to its loop.
class Controller {
 public:
  /// `memory` is an earlier program's. Throws std::runtime_error if it cannot start.
  Controller(const ServeOptions& options, ListenerSockets sockets, Resolver::Lookup lookup,
             const ControlMemory* memory = nullptr);
  ~Controller();

  EventLoop& loop() { return loop_; }
  Runtime& runtime() { return runtime_; }
  const config::Config& config() const { return *config_; }

  /// Serves until `shut_down` or `leave` has run its course, and then stops the workers.
  void run();

  void reload();
  /// Stops accepting, and gives requests in flight a few seconds. A second call ends those.
  void shut_down();
  bool is_stopping() const { return stop_by_.has_value(); }

  // For an upgrade.

  /// There is none once it is shutting down.
  Acceptor& acceptor() { return acceptor_.value(); }
  void tell_workers(const std::function<void(WorkerCore&)>& work);
  /// Waits for the answers, and says whether all were true.
  bool ask_workers(const std::function<bool(WorkerCore&)>& question);
  /// Ends `run` when the workers have no background tasks left, or after `patience`.
  void leave(Duration patience);
  const FileWatch& files() const { return files_; }
  ControlMemory memory();
  void resume_client(FileDescriptor socket, std::size_t listener, ClientState state);

 private:
  void finish_owed_work();
  void stop_workers();
  void report_reload();
  void answer_refreshes();
  void settle();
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
  Finder finder_;
  /// The plans that have been posted to a worker, and that it has yet to apply.
  std::atomic<std::size_t> unapplied_{0};
  std::vector<std::unique_ptr<Worker>> workers_;
  std::size_t next_worker_ = 0;
  std::optional<Acceptor> acceptor_;

  /// As loaded, without the discovered servers.
  std::shared_ptr<const config::Config> config_;
  Discovery discovery_;
  Resizes resizes_;
  /// A reload that is reported when every worker has its last plan.
  std::optional<LoadedConfig> unreported_;
  FileWatch files_;
  /// Whether the last reload left some certificate or password as it was, for its file was bad.
  bool has_outdated_secrets_ = false;
  /// Once shutting down.
  std::optional<Time> stop_by_;
  bool is_leaving_ = false;
  Time next_upkeep_;
  Alarm poll_;
  Alarm settle_;
  Alarm maintenance_;
};

}  // namespace keyway
