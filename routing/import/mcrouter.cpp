#include <algorithm>
#include <array>

#include "routing/config/text.hpp"
#include "routing/import/mcrouter_macros.hpp"
#include "routing/import/mcrouter_prefixes.hpp"
#include "routing/import/mcrouter_types.hpp"

namespace keyway::importing {
namespace {

bool is_comment_key(std::string_view key) {
  constexpr auto words = std::to_array<std::string_view>(
      {"description", "desc", "doc", "docs", "note", "notes", "todo"});
  const std::string lower = config::lower_case(key);
  return key.starts_with('#') || key.starts_with("//") || key.starts_with('_') ||
         lower.find("comment") != std::string::npos || std::ranges::count(words, lower) != 0;
}

/// mcrouter ignores keys that it does not know, so people write their comments under them.
void strip_comments(Node& node) {
  // Where the file chooses the keys, a pool, a handle or a key prefix may look like a comment.
  const auto is_comment = [&node](const Node& member) {
    if (node.key == "policies" || !is_comment_key(member.key)) {
      return false;
    }
    if (node.key == "named_handles") {
      return member.kind == Node::Kind::string &&
             (member.text.find(' ') != std::string::npos || member.key.starts_with('#') ||
              member.key.starts_with('/'));
    }
    return node.key != "pools" || member.kind != Node::Kind::object;
  };
  if (node.kind == Node::Kind::object) {
    std::erase_if(node.children, is_comment);
  }
  std::ranges::for_each(node.children, strip_comments);
}

std::optional<Node> parse_without_comments(std::string_view text, config::Problems& errors) {
  std::optional<Node> document = config::parse_document(text, errors);
  if (document) {
    strip_comments(*document);
    preprocess(*document, errors);
  }
  return document;
}

}  // namespace

Imported from_mcrouter(std::string_view bytes, const Options& options) {
  Conversion conversion(options);
  const std::optional<Value> root = conversion.read(bytes, parse_without_comments);
  if (!root) {
    return conversion.finish();
  }
  Object top(*root);
  if (conversion.has_errors()) {
    return conversion.finish();
  }
  McrouterPools pools(conversion, top["pools"]);
  McrouterHandles handles(conversion, pools, top["named_handles"]);
  pools.read_handles_with([&handles](const Value& server) {
    return handles.share(handles.one(server).route, "server");
  });
  Node route = convert_root(handles, top, options);
  top.finish();
  conversion.note(*root,
                  "mcrouter's flags are not in this file: give keyway its port with -p and -l "
                  "(127.0.0.1:11211), and check \"timeout_ms\" against --server-timeout");

  Node result = object({{"pools", pools.finish()}});
  if (Node routes = handles.finish(route); !routes.children.empty()) {
    add(result, "routes", std::move(routes));
  }
  add(result, "route", std::move(route));
  return conversion.finish(std::move(result));
}

}  // namespace keyway::importing
