#include "routing/import/mcrouter_macros.hpp"

#include "routing/config/text.hpp"

namespace keyway::importing {
namespace {

using config::Node;

constexpr std::string_view macro_advice =
    "macros are not expanded; import what a running mcrouter answers to \"get "
    "__mcrouter__.preprocessed_config\"";

/// False, with `text` unchanged, if it is an `@macro` or holds a `%constant%`.
bool remove_escapes(std::string& text) {
  std::string plain;
  int percents = 0;
  for (std::size_t index = 0; index < text.size(); ++index) {
    percents += text[index] == '%' ? 1 : 0;
    index += text[index] == '\\' && index + 1 < text.size() ? 1 : 0;
    plain += text[index];
  }
  if (text.starts_with('@') || percents > 1) {
    return false;
  }
  text = std::move(plain);
  return true;
}

/// `path` leads to `node`, and is as it was afterwards.
void preprocess_below(Node& node, std::string& path, config::Problems& errors) {
  if (!remove_escapes(node.text)) {
    errors.add(node.origin, path, config::quote(node.text) + ": " + std::string(macro_advice));
  }
  const std::size_t length = path.size();
  for (std::size_t index = 0; index < node.children.size() && !errors.is_full(); ++index) {
    Node& child = node.children[index];
    const std::string step = node.kind == Node::Kind::list ? config::item_path("", index)
                                                           : config::member_path("", child.key);
    path.append(length == 0 || step.starts_with('[') ? "" : ".").append(step);
    if (!remove_escapes(child.key)) {
      errors.add(child.origin, path, macro_advice);
    }
    preprocess_below(child, path, errors);
    path.resize(length);
  }
}

}  // namespace

void preprocess(Node& document, config::Problems& errors) {
  bool are_defined = false;
  for (const Node& member : document.children) {
    if (member.key == "macros" || member.key == "consts") {
      errors.add(member.origin, member.key, macro_advice);
      are_defined = true;
    }
  }
  if (std::string path; !are_defined) {
    preprocess_below(document, path, errors);
  }
}

}  // namespace keyway::importing
