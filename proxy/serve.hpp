#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "routing/config/config.hpp"

namespace keyway {

/// The outcome of reading the configuration, with the command line's flags applied.
struct LoadedConfig {
  /// Null when there are errors.
  std::shared_ptr<const config::Config> config;
  std::vector<std::string> errors;
  std::vector<std::string> warnings;
};

struct ServeOptions {
  std::shared_ptr<const config::Config> config;
  /// The file to watch, if there is one.
  std::string config_path;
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
