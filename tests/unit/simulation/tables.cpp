#include "tests/unit/simulation/tables.hpp"

#include <algorithm>
#include <utility>

#include "routing/placement/routing_prefix.hpp"

namespace keyway::simulation {
namespace {

std::string member(const std::string& key, const std::string& text) {
  return '"' + key + R"(": ")" + text + R"(",)";
}

std::string list_of(const auto& routes) {
  std::string list = R"("to": [)";
  for (const auto& route : routes) {
    list += '"' + route->name + R"(",)";
  }
  return list + "],";
}

/// For a write that trails, until it has arrived or has been noted as missed.
constexpr Duration trailing_lag = 1s;

}  // namespace

Table::Table(Timeline& timeline, Shape shape)
    : timeline_(timeline),
      shape_(shape),
      terms_{.loses_nothing = shape == Shape::one_replicate,
             .never_fails = shape == Shape::one_replicate},
      root_(shape == Shape::one_replicate ? replicate(0) : route(timeline.below(2) == 0 ? 3 : 4)) {}

std::string Table::json(bool resized) const {
  std::string json =
      "{" + member("route", root_->name) + "\n" + R"("routes": {)" + routes_ + R"(}, "pools": {)";
  for (const Pool& pool : pools_) {
    json += '"' + pool.name + R"(": {"servers": [)";
    for (std::size_t index = 0; index < pool.size - (resized && pool.size > 1 ? 1 : 0); ++index) {
      json += R"("127.0.0.1:)" + std::to_string(pool.first_port + index) + R"(",)";
    }
    json += "], " + pool.settings + "},\n";
  }
  return json + "}}";
}

Address Table::spell(const std::string& key, bool is_write,
                     std::map<std::string, std::size_t>& items) {
  Address address{.items = 0};
  if (types_.contains("routing_prefix")) {
    address.key = pick({"", "/east/a/", "/west/a/", is_write ? "/*/*/" : "/w*/a/", "/*/a/"});
  }
  address.key += (strips_ ? pick({"", "v:"}) : "") + key;
  std::vector<std::string> found;
  find_items(*root_, address.key, found);
  found.resize(is_write ? found.size() : 1);
  for (const std::string& item : found) {
    address.items |= std::uint64_t{1} << items.emplace(item, items.size()).first->second;
  }
  address.item = items.at(found.front());
  return address;
}

/// An item goes by its key in the first place that would hold it.
void Table::find_items(const Node& node, std::string key, std::vector<std::string>& items) {
  if (node.children.empty()) {
    items.push_back(node.name + " " + key);
    return;
  }
  std::span<const Ptr> onward = std::span(node.children).first(1);
  if (node.way == Way::by_prefix && key.starts_with("key0")) {
    onward = std::span(node.children).last(1);
  } else if (node.way == Way::by_region) {
    if (key.starts_with("/*/") || key.starts_with("/w")) {
      onward = std::span(node.children).last(key.starts_with("/w") ? 1 : 2);
    }
    key.erase(0, routing_prefix_of(key).size());
  } else if (node.way == Way::rewritten) {
    key = node.add + key.substr(key.starts_with(node.strip) ? node.strip.size() : 0);
  }
  for (const Ptr& child : onward) {
    find_items(*child, key, items);
  }
}

std::string Table::pick(const std::vector<std::string>& choices) {
  return choices[timeline_.below(choices.size())];
}

Table::Ptr Table::pool(std::size_t size) {
  const bool is_fleet = shape_ == Shape::for_fleet;
  const std::string protocol = is_fleet ? "meta" : pick({"meta", "meta", "binary", "text"});
  const std::string timeout = is_fleet ? "100" : "20";
  terms_.is_shared = terms_.is_shared && protocol == "meta";
  std::string settings = member("protocol", protocol);
  settings += pick({"", member("on_failure", "error"), member("on_failure", "rehash")});
  if (!is_fleet || timeline_.below(4) != 0) {
    settings += R"("timeout_ms": )" + timeout + R"(, "connect_timeout_ms": )" + timeout + ", ";
  }
  settings += R"("connections": )" + pick({"1", "2"});
  settings += R"(, "health": {"probe_ms": 10, "drain_ms": 80, "grace_ms": 10, "steady_ms": 40, )"
              R"("failures": )" +
              pick({"1", "3"}) + "}";
  pools_.push_back({"p" + std::to_string(servers_), servers_ + 1, size, settings});
  servers_ += size;
  return std::make_shared<Node>(Node{pools_.back().name});
}

Table::Ptr Table::typed(const std::string& type, const std::string& settings,
                        std::vector<Ptr> children) {
  const std::string name = "r" + std::to_string(named_++);
  routes_ += '"' + name + R"(": {)" + member("type", type) + settings + "},\n";
  types_.insert(type);
  const bool merges = std::ranges::any_of(children, &Node::merges);
  const bool has_place = std::ranges::any_of(children, &Node::has_place);
  return std::make_shared<Node>(Node{
      .name = name, .children = std::move(children), .merges = merges, .has_place = has_place});
}

/// The routes that keep a key in several places come more often than the others.
Table::Ptr Table::route(int depth) {
  static constexpr std::array types{
      &Table::replicate,      &Table::replicate, &Table::replicate,
      &Table::failover,       &Table::failover,  &Table::failover,
      &Table::warmup,         &Table::warmup,    &Table::routing_prefix,
      &Table::routing_prefix, &Table::prefix,    &Table::operation,
      &Table::hash,           &Table::hot,       &Table::hot,
      &Table::migrate,        &Table::shadow,    &Table::rewrite,
      &Table::rewrite,        &Table::chunk,     &Table::chunk,
      &Table::rate_limit};
  if (depth > 0 && servers_ <= 5 && timeline_.below(6) != 0) {
    return (this->*types[timeline_.below(types.size())])(depth - 1);
  }
  if (reusable_) {
    return std::exchange(reusable_, nullptr);
  }
  const std::size_t end = timeline_.below(40);
  if (end < 2) {
    return end == 0 ? null(0) : error(0);
  }
  if (end == 2 && shape_ == Shape::any && !std::exchange(has_store_, true)) {
    terms_.is_shared = false;
    return std::make_shared<Node>(Node{"local"});
  }
  return pool(1 + timeline_.below(3));
}

std::vector<Table::Ptr> Table::several(int depth) {
  std::vector<Ptr> children(timeline_.below(4) == 0 ? 3 : 2);
  std::ranges::generate(children,
                        [&] { return shape_ == Shape::one_replicate ? pool(1) : route(depth); });
  return children;
}

/// The second may be the first again, or use a part of it.
std::vector<Table::Ptr> Table::for_different_keys(int depth) {
  const Ptr first = route(depth);
  if (timeline_.below(4) == 0) {
    return {first, first};
  }
  if (!first->merges && timeline_.below(2) == 0) {
    for (reusable_ = first; !reusable_->children.empty() && timeline_.below(2) == 0;) {
      reusable_ = reusable_->children[timeline_.below(reusable_->children.size())];
    }
  }
  const Ptr second = route(depth);
  reusable_ = nullptr;
  return {first, second};
}

/// A route that gets some of the requests for the keys of `other`.
Table::Ptr Table::beside(const Ptr& other, int depth) {
  const std::size_t choice = timeline_.below(8);
  terms_.loses_writes = terms_.loses_writes || choice == 0;
  if (choice == 0) {
    return route(depth);
  }
  return choice < 4 ? other : error(0);
}

Table::Ptr Table::prefix(int depth) {
  const std::vector<Ptr> to = for_different_keys(depth);
  const Ptr node = typed("prefix",
                         member("default", to.front()->name) + R"("routes": {)" +
                             member("key0", to.back()->name) + "}",
                         to);
  node->way = Way::by_prefix;
  return node;
}

Table::Ptr Table::operation(int depth) {
  const Ptr usual = route(depth);
  const Ptr other = beside(usual, depth);
  const std::string command = pick({"delete", "gets", "set", "ms", "md", "touch", "mg", "cas"});
  return typed(
      "operation",
      member("default", usual->name) + R"("commands": {)" + member(command, other->name) + "}",
      {usual, other});
}

Table::Ptr Table::routing_prefix(int depth) {
  reusable_ = nullptr;
  const Ptr east = route(depth);
  const Ptr west = timeline_.below(8) == 0 ? east : route(depth);
  const std::string wait = pick({"all", "first"});
  if (wait == "first") {
    terms_.lag += trailing_lag;
    terms_.trails_to_regions = true;
  }
  const Ptr node = typed("routing_prefix",
                         member("default", "/east/a/") + member("wait", wait) + R"("routes": {)" +
                             member("/east/a/", east->name) + member("/west/a/", west->name) + "}",
                         {east, west});
  node->way = Way::by_region;
  node->merges = true;
  return node;
}

Table::Ptr Table::hash(int depth) {
  const std::vector<Ptr> to = for_different_keys(depth);
  return typed("hash", list_of(to), to);
}

Table::Ptr Table::failover(int depth) {
  const std::vector<Ptr> to = several(depth);
  const bool searches = timeline_.below(16) == 0;
  terms_.loses_writes = terms_.loses_writes || searches;
  return typed("failover",
               list_of(to) + member("on_miss", searches ? "next" : "miss") +
                   member("conditional_writes", pick({"stand_in", "stand_in", "fail"})),
               to);
}

Table::Ptr Table::replicate(int depth) {
  std::string options = pick({"", R"("prefer": 1,)", R"("repair": false,)", R"("read": "spread",)",
                              R"("read": "fastest",)"});
  options += pick({"", "", R"("hedge_ms": 1,)"});
  options += pick({"", R"("fill_ttl_s": 60,)"});
  if (shape_ != Shape::one_replicate) {
    options += pick({"", "", R"("min_acks": 2,)"});
    options += pick({"", "", R"("on_miss": "miss",)"});
    if (timeline_.below(2) == 0) {
      options += member("wait", "min_acks");
      terms_.lag += trailing_lag;
      terms_.trails_to_replicas = true;
    }
  }
  const std::vector<Ptr> to = several(depth);
  return typed("replicate", options + list_of(to), to);
}

Table::Ptr Table::hot(int depth) {
  const Ptr to = route(depth);
  const Duration ttl = timeline_.below(2) == 0 ? 0ms : 1000ms;
  terms_.lag += ttl;
  return typed("hot",
               member("to", to->name) + R"("threshold": 1, "memory_mb": 1, "ttl_ms": )" +
                   std::to_string(ttl / 1ms),
               {to});
}

Table::Ptr Table::warmup(int depth) {
  std::string options = pick({"", R"("fill_ttl_s": 60,)"});
  options += pick({"", "", R"("max_ttl_s": 5,)"});
  const bool is_near = timeline_.below(3) == 0;
  const bool is_local = is_near && timeline_.below(2) == 0 && !std::exchange(has_store_, true);
  const Ptr to = is_local ? std::make_shared<Node>(Node{"local"}) : route(depth);
  const Ptr from = route(depth);
  terms_.lag += is_near ? 7s : Duration{};
  terms_.is_shared = terms_.is_shared && !is_local;
  return typed("warmup",
               options + member("to", to->name) + member("from", from->name) +
                   member("writes", is_near ? "from" : "to"),
               is_near ? std::vector{from, to} : std::vector{to, from});
}

/// The keys move in the middle of the first second.
Table::Ptr Table::migrate(int depth) {
  const Ptr from = route(depth);
  const Ptr to = route(depth);
  terms_.migrates = true;
  return typed("migrate",
               member("from", from->name) + member("to", to->name) +
                   R"("interval_s": 1, "start_time": )" +
                   std::to_string(unix_seconds(timeline_.now())),
               {from, to});
}

Table::Ptr Table::shadow(int depth) {
  const Ptr to = route(depth);
  const Terms before = terms_;
  const Ptr copy_to = route(depth);
  terms_.loses_writes = before.loses_writes;
  terms_.lag = before.lag;
  return typed("shadow", member("to", to->name) + member("copy_to", copy_to->name), {to});
}

Table::Ptr Table::rewrite(int depth) {
  std::string strip = pick({"", "v:"});
  const std::string add = pick({"", "x"});
  reusable_ = strip.empty() ? reusable_ : nullptr;
  const Ptr to = route(depth);
  strip = to->has_place ? strip : "";
  strips_ = strips_ || !strip.empty();
  const Ptr node = typed(
      "rewrite", member("to", to->name) + member("strip_prefix", strip) + member("add_prefix", add),
      {to});
  node->way = Way::rewritten;
  node->strip = strip;
  node->add = add;
  node->merges = node->merges || !strip.empty();
  return node;
}

Table::Ptr Table::chunk(int depth) {
  const Ptr to = route(depth);
  return typed("chunk", member("to", to->name) + R"("size_kb": 1)", {to});
}

Table::Ptr Table::rate_limit(int depth) {
  const Ptr to = route(depth);
  const Ptr otherwise = beside(to, depth);
  return typed("rate_limit",
               member("to", to->name) + member("otherwise", otherwise->name) +
                   R"("per_second": 300, "burst": 5)",
               {to, otherwise});
}

Table::Ptr Table::null(int /*depth*/) {
  terms_.loses_writes = true;
  return typed("null", "", {});
}

Table::Ptr Table::error(int /*depth*/) {
  terms_.has_refusals = true;
  return typed("error", "", {});
}

}  // namespace keyway::simulation
