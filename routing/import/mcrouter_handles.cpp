#include "routing/import/mcrouter_handles.hpp"

#include <algorithm>
#include <iterator>

#include "routing/config/text.hpp"
#include "routing/import/mcrouter_types.hpp"

namespace keyway::importing {
namespace {

using config::quote;

constexpr std::size_t max_depth = 48;
/// As many as keyway's failover and replicate take.
constexpr std::size_t max_children = 32;

void fail_too_many(const Value& value) {
  value.fail("a list has at most 32 handles in keyway; make pools of them, and use PoolRoute");
}

void collect_strings(const Node& node, std::vector<std::string>& strings) {
  if (node.kind == Node::Kind::string) {
    strings.push_back(node.text);
  }
  for (const Node& child : node.children) {
    collect_strings(child, strings);
  }
}

}  // namespace

McrouterHandles::McrouterHandles(Conversion& conversion, McrouterPools& pools, const Value& named)
    : conversion_(conversion), pools_(pools) {
  if (!named.is(Node::Kind::list)) {
    for (const Value& member : named.members()) {
      named_.emplace(member.key(), Named{.written = member});
    }
    return;
  }
  for (const Value& item : items_of(named)) {
    const std::optional<std::string> name = Object(item)["name"].required().string();
    if (name && !named_.emplace(*name, Named{.written = item}).second) {
      item.fail("there is already a handle " + quote(*name));
    }
  }
}

std::vector<Handle> McrouterHandles::read(const Value& value,
                                          std::optional<std::string_view> rest) {
  if (!value.required() || conversion_.is_exhausted()) {
    return {};
  }
  if (depth_ == max_depth) {
    value.fail("handles are nested past the limit of " + std::to_string(max_depth));
    return {};
  }
  ++depth_;
  std::vector<Handle> handles = read_form(value, rest);
  --depth_;
  if (handles.size() > max_children) {
    fail_too_many(value);
    return {};
  }
  const auto is_affordable = [&](const Handle& handle) {
    return conversion_.afford(value, handle.route);
  };
  return std::ranges::all_of(handles, is_affordable) ? std::move(handles) : std::vector<Handle>();
}

std::vector<Handle> McrouterHandles::read_form(const Value& value,
                                               std::optional<std::string_view> rest) {
  if (value.is(Node::Kind::string)) {
    return read_string(value, rest.value_or(value.text()));
  }
  if (value.is(Node::Kind::object)) {
    return read_object(value);
  }
  if (!value.is(Node::Kind::list)) {
    value.reject("a handle: a string, an object with a \"type\", or a list");
  }
  std::vector<Handle> handles;
  for (const Value& item : value.is(Node::Kind::list) ? items_of(value) : std::vector<Value>()) {
    std::ranges::move(read(item), std::back_inserter(handles));
  }
  return handles;
}

std::vector<Handle> McrouterHandles::read_string(const Value& value, std::string_view written) {
  written = config::trim(written);
  if (named_.contains(written)) {
    return read_named(value, std::string(written));
  }
  const std::size_t bar = written.find('|');
  Source source(*this, value, bar == std::string_view::npos ? "" : written.substr(bar + 1));
  return {convert_handle(written.substr(0, bar), source)};
}

std::vector<Handle> McrouterHandles::read_object(const Value& value) {
  Source source(*this, value, std::nullopt);
  const std::optional<std::string> type = source["type"].required().string();
  const std::optional<std::string> name = source["name"].string();
  if (name && type != "Pool") {
    const Named& named = named_.try_emplace(*name, Named{.written = value}).first->second;
    if (named.written.path() != value.path()) {
      conversion_.note(value, "as in mcrouter, the first handle of this name is used instead");
    }
    if (!named.is_open || named.written.path() != value.path()) {
      return read_named(value, *name);
    }
  }
  return {type ? convert_handle(*type, source) : Handle{}};
}

std::vector<Handle> McrouterHandles::read_named(const Value& at, const std::string& name) {
  Named& named = named_.at(name);
  if (named.is_open) {
    at.fail("the handle " + quote(name) + " contains itself");
    return {Handle{}};
  }
  if (!named.handles) {
    named.is_open = true;
    named.handles = read(named.written);
    named.is_open = false;
    for (Handle& handle : *named.handles) {
      handle.route = share(std::move(handle.route), name);
    }
  }
  return *named.handles;
}

std::vector<Node> McrouterHandles::routes(const Value& value,
                                          std::optional<std::string_view> rest) {
  std::vector<Node> routes;
  for (Handle& handle : read(value, rest)) {
    if (handle.servers_of.empty()) {
      routes.push_back(std::move(handle.route));
    } else {
      std::ranges::move(pools_.servers(handle.servers_of), std::back_inserter(routes));
    }
    if (routes.size() > max_children) {
      conversion_.afford(value, list(std::move(routes)));
      fail_too_many(value);
      return {};
    }
  }
  return routes;
}

Handle McrouterHandles::one(const Value& value) {
  std::vector<Handle> handles = read(value);
  if (handles.size() == 1 && !handles.front().servers_of.empty()) {
    std::vector<Node> servers = pools_.servers(handles.front().servers_of);
    if (servers.size() == 1) {
      return {.route = std::move(servers.front())};
    }
    conversion_.afford(value, list(std::move(servers)));
    value.fail("is a list of servers where one handle belongs; PoolRoute hashes over them");
  } else if (handles.size() == 1) {
    return std::move(handles.front());
  } else if (!handles.empty() || !conversion_.has_errors()) {
    value.fail("must be exactly one handle");
  }
  return {};
}

Node McrouterHandles::share(Node route, std::string_view wanted) {
  if (route.kind != Node::Kind::object) {
    return route;
  }
  const std::string name = conversion_.claim_name(wanted);
  shared_.emplace(name, std::move(route));
  return text(name);
}

const Node& McrouterHandles::definition(const Node& route) const {
  const auto found = route.kind == Node::Kind::string ? shared_.find(route.text) : shared_.end();
  return found != shared_.end() ? found->second : route;
}

Node McrouterHandles::finish(const Node& root) {
  conversion_.note(
      "a read that fails gets an error; for a miss, as mcrouter gives without "
      "--disable-miss-on-get-errors, set \"failed_reads\": \"miss\"");
  for (const auto& [name, named] : named_) {
    if (!named.handles) {
      conversion_.note(named.written, "left out: no route uses this handle");
    }
  }
  Node routes = object();
  std::vector<std::string> strings;
  collect_strings(root, strings);
  while (!strings.empty()) {
    auto entry = shared_.extract(strings.back());
    strings.pop_back();
    if (entry) {
      collect_strings(entry.mapped(), strings);
      add(routes, entry.key(), std::move(entry.mapped()));
    }
  }
  return routes;
}

}  // namespace keyway::importing
