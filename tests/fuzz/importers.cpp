// The input is read as twemproxy's file, and as mcrouter's.

#include "routing/config/load.hpp"
#include "routing/import/import.hpp"
#include "tests/fuzz/target.hpp"

namespace keyway::fuzz {
namespace {

void check(const importing::Imported& imported) {
  require(imported.json.empty() != imported.errors.empty(), "a file converts, or has errors");
  require_printable(imported.errors);
  require_printable(imported.notes);
  if (!imported.json.empty()) {
    const auto unset = [](const std::string&) { return std::optional<std::string>(); };
    const LoadedConfig loaded = config::load_text(imported.json, {.environment = unset});
    require(loaded.config != nullptr, "what an importer writes loads",
            loaded.errors.empty() ? "" : loaded.errors.front());
  }
}

}  // namespace
}  // namespace keyway::fuzz

int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  const std::string_view bytes = keyway::fuzz::as_text(data, size);
  keyway::fuzz::check(keyway::importing::from_twemproxy(bytes));
  keyway::fuzz::check(keyway::importing::from_mcrouter(bytes));
  return 0;
}
