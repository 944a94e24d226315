#include "routing/config/route_reader.hpp"

#include <algorithm>

#include "routing/config/text.hpp"

namespace keyway::config {
namespace {

void fail_too_deep(const Value& value) {
  value.fail("routes are nested past the limit of " + std::to_string(RouteReader::max_depth));
}

}  // namespace

void RouteReader::add_pool(const Value& pool) {
  declare(pool);
  pools_.emplace(pool.key());
}

void RouteReader::declare(const Value& value) {
  const std::string_view name = value.key();
  if (name == "local") {
    value.fail("the name \"local\" belongs to the local store");
  } else if (pools_.contains(name)) {
    value.fail(quote(name) + " names both a pool and a route");
  } else if (name.empty() || name != trim(name) ||
             std::ranges::any_of(name, [](unsigned char byte) { return byte < ' '; })) {
    value.fail("a name must not be empty, start or end with a space, or hold a control character");
  }
  names_.push_back(name);
  origins_.emplace(value.path(), value.origin());
}

RoutePtr RouteReader::read(const Value& value) {
  if (!value.is(Node::Kind::string) && !value.is(Node::Kind::object)) {
    value.reject("the name of a pool or route, or an object with a \"type\"");
    return nullptr;
  }
  // This bounds the stack. Following a name takes a level here, though it adds none to the tree.
  if (depth_ > 2 * max_depth) {
    fail_too_deep(value);
    return nullptr;
  }
  ++depth_;
  RoutePtr route = value.is(Node::Kind::string) ? resolve(value) : read_typed(value);
  --depth_;
  return route;
}

RoutePtr RouteReader::read_typed(const Value& value) {
  Object object(value);
  std::vector<std::string_view> names(types_.size());
  std::ranges::transform(types_, names.begin(), &RouteType::name);
  const std::optional<std::size_t> index = object.leading("type").choice("route type", names);
  if (!index) {
    return nullptr;
  }
  const RouteType& type = types_[*index];
  const std::shared_ptr<RouteSettings> settings = type.make();
  Shape{.settings = settings->declare()}.read(object, *this);
  Route route{.path = value.path(),
              .type = type,
              .settings = settings,
              .shown = Shape{.settings = settings->declare()}.shown()};
  for (const Shown& each : route.shown) {
    if (each.child) {
      route.children.push_back(each.child);
    }
  }
  route.nature = settings->nature(route);
  return make(value, std::move(route));
}

std::map<std::string, RoutePtr> RouteReader::read_named(const std::vector<Value>& routes) {
  for (const Value& route : routes) {
    declare(route);
    written_.emplace(route.key(), route);
  }
  for (const auto& [name, value] : written_) {
    named(name, value);
  }
  return named_;
}

RoutePtr RouteReader::resolve(const Value& reference) {
  const std::string name(trim(reference.text()));
  if (name == "local") {
    return make(reference, Route::to_store(reference.path()));
  }
  if (pools_.contains(name)) {
    return make(reference, Route::to_pool(reference.path(), name));
  }
  if (written_.contains(name)) {
    return named(name, reference);
  }
  if (name == "null" || name == "error") {
    reference.fail(quote(name) + " is a type, not a name; write {\"type\": " + quote(name) + "}");
  } else {
    reference.unknown("pool or route", name, names_);
  }
  return nullptr;
}

RoutePtr RouteReader::named(const std::string& name, const Value& reference) {
  if (const auto done = named_.find(name); done != named_.end()) {
    return done->second;
  }
  if (auto step = std::ranges::find(open_, name); step != open_.end()) {
    std::string cycle = "routes form a cycle: ";
    for (; step != open_.end(); ++step) {
      cycle.append(quote(*step)).append(" -> ");
    }
    reference.fail(cycle + quote(name));
    return nullptr;
  }
  open_.push_back(name);
  RoutePtr route = read(written_.at(name));
  open_.pop_back();
  named_.emplace(name, route);
  return route;
}

RoutePtr RouteReader::make(const Value& value, Route route) {
  Extent extent;
  for (const RoutePtr& child : route.children) {
    const Extent& below = extents_.at(child);
    extent.depth = std::max(extent.depth, below.depth + 1);
    extent.size += below.size;
  }
  if (extent.depth > max_depth) {
    fail_too_deep(value);
    return nullptr;
  }
  if (extent.size > max_size) {
    value.fail("expands to more than the limit of " + std::to_string(max_size) +
               " routes, counting a named route each time that it is used");
    return nullptr;
  }
  origins_.emplace(route.path, value.origin());
  return extents_.emplace(std::make_shared<const Route>(std::move(route)), extent).first->first;
}

}  // namespace keyway::config
