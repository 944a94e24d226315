#include "routing/config/load.hpp"

#include "common/log.hpp"
#include "routing/config/review.hpp"
#include "routing/config/route_reader.hpp"
#include "routing/config/shapes.hpp"
#include "routing/config/text.hpp"
#include "routing/config/traits.hpp"

namespace keyway::config {
namespace {

LoadedConfig load(const Text& text, const LoadOptions& options, std::string_view name) {
  Problems errors(name);
  Problems warnings(name);
  if (!text.error.empty()) {
    errors.add({}, "", text.error);
    return {.errors = errors.messages()};
  }
  std::optional<Node> document = parse_document(text.content, errors);
  if (!document) {
    return {.errors = errors.messages()};
  }
  expand_variables(*document, options.environment, errors);
  apply_overrides(*document, options.overrides, errors, warnings);

  auto config = std::make_shared<Config>();
  Object top(Value(*document, errors));
  RouteReader routes;
  declare_top(*config).read(top, routes);
  if (errors.count() == 0) {
    give_stand_ins(*config);
    review(*config, routes.origins(), errors, warnings);
  }
  if (errors.count() != 0) {
    return {.errors = errors.messages()};
  }
  return {.config = std::move(config), .warnings = warnings.messages()};
}

}  // namespace

LoadedConfig load_text(std::string_view bytes, const LoadOptions& options, std::string_view name) {
  return load(decode_text(bytes), options, name);
}

LoadedConfig load_file(const std::string& path, const LoadOptions& options) {
  LoadedConfig loaded = load(read_text_file(path), options, path);
  loaded.lead = log::printable(path) + ": ";
  return loaded;
}

}  // namespace keyway::config
