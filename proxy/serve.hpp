#pragma once

#include <functional>
#include <memory>
#include <string>

#include "proxy/control/file_watch.hpp"
#include "routing/config/load.hpp"

namespace keyway {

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

/// Serves until SIGTERM or SIGINT, and returns the exit status.
int serve(const ServeOptions& options);

}  // namespace keyway
