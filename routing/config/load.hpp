#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "routing/config/config.hpp"
#include "routing/config/overrides.hpp"
#include "routing/config/variables.hpp"

namespace keyway {

/// The outcome of reading the configuration, with the command line's flags applied. Each message
/// is one printable line.
struct LoadedConfig {
  /// Null when there are errors.
  std::shared_ptr<const config::Config> config;
  std::vector<std::string> errors;
  std::vector<std::string> warnings;
  /// What a later message about it starts with: the file's name and a colon, if it is from one.
  std::string lead;
};

namespace config {

struct LoadOptions {
  Overrides overrides;
  Environment environment = process_environment;
};

/// Loads the bytes of a file, which messages call `name`. It opens no socket and resolves no name.
LoadedConfig load_text(std::string_view bytes, const LoadOptions& options = {},
                       std::string_view name = "configuration");

LoadedConfig load_file(const std::string& path, const LoadOptions& options = {});

}  // namespace config
}  // namespace keyway
