#include "routing/import/conversion.hpp"

#include <algorithm>

#include "routing/config/load.hpp"
#include "routing/config/text.hpp"

namespace keyway::importing {
namespace {

constexpr std::size_t longest_name = 200;
constexpr std::size_t max_reading_bytes = std::size_t{64} << 20;

/// At most the memory that reading takes. Each value carries its path, in which a key's byte may
/// take four, so long keys above many values cost far more than their share of the file.
std::size_t reading_bytes(const Node& node, std::size_t above) {
  const std::size_t path = above + (4 * node.key.size()) + 10;
  std::size_t total = sizeof(Value) + path;
  for (const Node& child : node.children) {
    total += reading_bytes(child, path);
  }
  return total;
}

/// An inherited string is read again for each heir, so its length must be bounded too.
void refuse_long_strings(const Node& node, config::Problems& errors) {
  constexpr std::size_t longest = 1024;
  if (node.text.size() > longest) {
    errors.add(node.origin, "", config::quote(node.text) + " is past the limit of 1024 bytes");
  }
  for (const Node& child : node.children) {
    refuse_long_strings(child, errors);
  }
}

}  // namespace

std::optional<Value> Conversion::read(std::string_view bytes, Parser parse) {
  const config::Text decoded = config::decode_text(bytes);
  if (!decoded.error.empty()) {
    errors_.add({}, "", decoded.error);
    return std::nullopt;
  }
  document_ = parse(decoded.content, errors_);
  if (!document_) {
    return std::nullopt;
  }
  refuse_long_strings(*document_, errors_);
  if (reading_bytes(*document_, 0) > max_reading_bytes) {
    errors_.add({}, "", "holds too many values; import it in parts");
  }
  return has_errors() ? std::nullopt : std::optional(Value(*document_, errors_));
}

void Conversion::note(const Value& value, std::string_view difference) {
  if (value) {
    notes_.add(value.origin(), value.path(), difference);
  }
}

std::string Conversion::claim_name(std::string_view wanted) {
  std::string name(config::trim(wanted));
  std::ranges::replace_if(
      name, [](unsigned char byte) { return byte < ' '; }, '_');
  if (name.empty() || name.size() > longest_name) {
    name = "imported";
  }
  while (!names_.insert(name).second) {
    name.append("-").append(std::to_string(names_.size()));
  }
  return name;
}

bool Conversion::afford(const Value& value, const Node& node) {
  if (is_exhausted()) {
    return false;
  }
  spent_ += one_line(node).size();
  if (is_exhausted()) {
    value.fail("the file expands past the limit of 8 MiB here; import it in parts");
  }
  return !is_exhausted();
}

Imported Conversion::finish(Node result) {
  if (has_errors()) {
    return {.errors = errors_.messages()};
  }
  // twemproxy never lets a client flush, and mcrouter only with a flag.
  add(result, "flush_all", boolean(false));
  // Neither lets a client list keys.
  add(result, "list_keys", boolean(false));
  notes_.add({}, "",
             R"(values over 1 MiB are refused; for more, set "limits": {"max_value_bytes": ...})");
  std::string json = indented(result);
  LoadedConfig loaded = config::load_text(json, {}, "the result would not load");
  if (!loaded.config) {
    return {.errors = std::move(loaded.errors)};
  }
  return {.json = std::move(json), .notes = notes_.messages()};
}

}  // namespace keyway::importing
