#include <algorithm>

#include "routing/config/text.hpp"
#include "routing/import/mcrouter_types.hpp"

namespace keyway::importing {
namespace {

using config::quote;

constexpr std::string_view expand_macros =
    "macros are not expanded; import what a running mcrouter answers to \"get "
    "__mcrouter__.preprocessed_config\"";

/// Reports each `@macro(...)` and `%constant%`.
void refuse_macro_calls(const Value& value) {
  const std::string_view written = value.text();
  if (written.starts_with('@') || std::ranges::count(written, '%') > 1) {
    value.fail(quote(written) + ": " + std::string(expand_macros));
  } else if (value.is(Node::Kind::list)) {
    std::ranges::for_each(items_of(value), refuse_macro_calls);
  } else if (value.is(Node::Kind::object)) {
    std::ranges::for_each(value.members(), refuse_macro_calls);
  }
}

void refuse_macros(const Value& root, Object& top) {
  bool are_defined = false;
  for (const std::string_view key : {"macros", "consts"}) {
    if (top[key]) {
      top[key].fail(expand_macros);
      are_defined = true;
    }
  }
  if (!are_defined) {
    refuse_macro_calls(root);
  }
}

bool is_routing_prefix(std::string_view alias) {
  return alias.starts_with('/') && alias.ends_with('/') && std::ranges::count(alias, '/') == 3;
}

/// By alias, in the file's order.
using Aliases = std::vector<std::pair<std::string, Node>>;

Aliases read_aliases(McrouterHandles& handles, const Value& routes) {
  Aliases aliases;
  std::set<std::string> seen;
  const auto add_alias = [&](const Value& at, std::string_view alias, const Node& route) {
    if (!is_routing_prefix(alias) || !seen.emplace(alias).second) {
      at.fail(quote(alias) + " must be of the form /region/cluster/, and be used once");
    }
    aliases.emplace_back(alias, route);
  };
  if (routes.is(Node::Kind::object)) {
    for (const Value& member : routes.members()) {
      add_alias(member, member.key(), handles.share(handles.one(member).route, member.key()));
    }
    return aliases;
  }
  for (const Value& item : routes.items()) {
    Object entry(item);
    const std::vector<Value> names = entry["aliases"].required().items();
    const Node route =
        handles.share(handles.one(entry["route"]).route, names.empty() ? "" : names.front().text());
    for (const Value& name : names) {
      add_alias(name, name.text(), route);
    }
    entry.finish();
  }
  return aliases;
}

/// A key's leading `/region/cluster/` picks a route, and is stripped.
Node convert_aliases(McrouterHandles& handles, const Value& routes, const Options& options) {
  const Aliases aliases = read_aliases(handles, routes);
  const std::string usual = options.route_prefix.empty() ? "/././" : options.route_prefix;
  auto unprefixed = std::ranges::find(aliases, usual, &Aliases::value_type::first);
  if (unprefixed == aliases.end() && (aliases.empty() || !options.route_prefix.empty())) {
    routes.fail("no route has the alias " + quote(usual) + " for keys without a routing prefix");
    return {};
  }
  if (unprefixed == aliases.end()) {
    unprefixed = aliases.begin();
    handles.conversion().note(
        routes, "keys without a routing prefix go to " + quote(unprefixed->first) +
                    "; if mcrouter runs with another --route-prefix, import with that flag");
  }
  handles.conversion().note(
      routes, "a routing prefix that is no alias, such as /*/*/, is taken as part of the key");
  Node prefixes = object();
  for (const auto& [alias, route] : aliases) {
    Node stripped =
        object({{"type", text("rewrite")}, {"strip_prefix", text(alias)}, {"to", route}});
    if (handles.conversion().afford(routes, stripped)) {
      add(prefixes, alias, std::move(stripped));
    }
  }
  return object({{"type", text("prefix")}, {"routes", prefixes}, {"default", unprefixed->second}});
}

Node convert_root(McrouterHandles& handles, Object& top, const Options& options) {
  if (top["routes"]) {
    if (top["route"]) {
      top["route"].fail(R"(a file has one of "route" and "routes", not both)");
    }
    return convert_aliases(handles, top["routes"], options);
  }
  Node route = handles.one(top["route"]).route;
  if (options.route_prefix.empty()) {
    return route;
  }
  return object(
      {{"type", text("rewrite")}, {"strip_prefix", text(options.route_prefix)}, {"to", route}});
}

}  // namespace

Imported from_mcrouter(std::string_view bytes, const Options& options) {
  Conversion conversion(options);
  const std::optional<Value> root = conversion.read(bytes, config::parse_document);
  if (!root) {
    return conversion.finish();
  }
  Object top(*root);
  if (!conversion.has_errors()) {
    refuse_macros(*root, top);
  }
  if (conversion.has_errors()) {
    return conversion.finish();
  }
  McrouterPools pools(conversion, top["pools"]);
  McrouterHandles handles(conversion, pools, top["named_handles"]);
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
