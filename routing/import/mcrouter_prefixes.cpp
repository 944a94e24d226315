#include "routing/import/mcrouter_prefixes.hpp"

#include <algorithm>

#include "routing/config/text.hpp"
#include "routing/placement/routing_prefix.hpp"

namespace keyway::importing {
namespace {

using config::quote;

/// mcrouter supplies a slash that is missing at either end.
std::string with_outer_slashes(std::string_view prefix) {
  return (prefix.starts_with('/') ? "" : "/") + std::string(prefix) +
         (prefix.ends_with('/') ? "" : "/");
}

bool is_alias(std::string_view text) {
  return is_routing_prefix(text) && text.find('*') == std::string_view::npos;
}

/// An object, in the file's order.
Node read_aliases(McrouterHandles& handles, const Value& routes) {
  Node aliases = object();
  std::map<std::string, std::size_t> positions;
  const auto add_alias = [&](const Value& at, std::string_view written, Node route) {
    const std::string alias = with_outer_slashes(written);
    const auto [earlier, is_new] = positions.emplace(alias, aliases.children.size());
    if (!is_alias(alias)) {
      at.fail(quote(written) + " must be of the form /region/cluster/");
    }
    if (is_new) {
      add(aliases, alias, std::move(route));
    } else {
      handles.conversion().note(at, "as in mcrouter, the last route with this alias has it");
      route.key = alias;
      aliases.children[earlier->second] = std::move(route);
    }
  };
  // Equal strings are one handle, which a write to several aliases reaches once.
  std::map<std::string_view, Node> by_string;
  const auto route_of = [&](const Value& written, std::string_view name) {
    if (!written.is(Node::Kind::string)) {
      return handles.one(written).route;
    }
    const auto [known, is_new] = by_string.try_emplace(written.text());
    if (is_new) {
      known->second = handles.share(handles.one(written).route, name);
    }
    return known->second;
  };
  if (routes.is(Node::Kind::object)) {
    for (const Value& member : routes.members()) {
      add_alias(member, member.key(), route_of(member, member.key()));
    }
    return aliases;
  }
  for (const Value& item : routes.items()) {
    Object entry(item);
    const std::vector<Value> names = entry["aliases"].required().items();
    const std::string_view first = names.empty() ? "" : names.front().text();
    Node route = route_of(entry["route"], first);
    if (names.size() > 1) {
      route = handles.share(std::move(route), first);
    }
    for (const Value& name : names) {
      add_alias(name, name.text(), route);
    }
    entry.finish();
  }
  return aliases;
}

}  // namespace

Node convert_root(McrouterHandles& handles, Object& top, const Options& options) {
  const bool is_given = !options.route_prefix.empty();
  std::string usual = is_given ? with_outer_slashes(options.route_prefix) : "/././";
  if (!is_alias(usual)) {
    top.whole().fail("--route-prefix must be of the form /region/cluster/, not " + quote(usual));
  }
  const Value routes = top["routes"];
  if (routes && top["route"]) {
    top["route"].fail(R"(a file has one of "route" and "routes", not both)");
  }
  Node aliases =
      routes ? read_aliases(handles, routes) : object({{usual, handles.one(top["route"]).route}});
  if (std::ranges::count(aliases.children, usual, &Node::key) == 0) {
    if (is_given || aliases.children.empty()) {
      routes.fail("no route has the alias " + quote(usual) + " for keys without a routing prefix");
      return {};
    }
    usual = aliases.children.front().key;
    handles.conversion().note(
        routes, "keys without a routing prefix go to " + quote(usual) +
                    "; if mcrouter runs with another --route-prefix, import with that flag");
  }
  const bool has_several = aliases.children.size() > 1;
  Node root = object({{"type", text("routing_prefix")}});
  add(root, "routes", std::move(aliases));
  add(root, "default", text(usual));
  if (options.send_invalid_route_to_default) {
    add(root, "unknown", text("default"));
  } else {
    handles.conversion().note(routes ? routes : top["route"],
                              "as in mcrouter, a key that begins with an unknown /region/cluster/ "
                              "is refused; see --route-prefix and --send-invalid-route-to-default");
  }
  if (has_several) {
    add(root, "wait", text("first"));
  }
  return root;
}

Node under_routing_prefix(const Value& prefix, Node target) {
  if (!prefix.string()) {
    return target;
  }
  const std::string whole = prefix.text().empty() ? "" : with_outer_slashes(prefix.text());
  if (!whole.empty() && !is_routing_prefix(whole)) {
    prefix.reject("empty, or of the form /region/cluster/");
  }
  Node rewrite = object({{"type", text("rewrite")}, {"routing_prefix", text(whole)}});
  add(rewrite, "to", std::move(target));
  return rewrite;
}

}  // namespace keyway::importing
