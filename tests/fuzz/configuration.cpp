// The input is a configuration file.

#include "routing/config/load.hpp"
#include "tests/fuzz/target.hpp"

namespace keyway::fuzz {
namespace {

std::optional<std::string> environment(const std::string& name) {
  if (name == "NUMBER") {
    return "11211";
  }
  if (name == "ODD") {
    return "\"\n\x1b${ODD}\xff";
  }
  return name == "EMPTY" ? std::optional<std::string>("") : std::nullopt;
}

void check(std::string_view bytes) {
  const LoadedConfig loaded = config::load_text(bytes, {.environment = environment});
  require((loaded.config != nullptr) == loaded.errors.empty(), "a file loads, or has errors");
  require_printable(loaded.errors);
  require_printable(loaded.warnings);
  if (loaded.config) {
    require(loaded.config->route != nullptr && !loaded.config->listeners.empty(),
            "what loads has a route and a listener");
  }
}

}  // namespace
}  // namespace keyway::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  keyway::fuzz::check(keyway::fuzz::as_text(data, size));
  return 0;
}
