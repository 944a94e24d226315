#include "routing/config/route_types.hpp"

#include <algorithm>
#include <array>

#include "routing/config/text.hpp"
#include "routing/config/tree.hpp"

namespace keyway::config {
namespace {

constexpr std::size_t max_list_children = 32;
constexpr std::size_t max_message_size = 200;
constexpr std::int64_t longest_ttl_s = Expiry::longest_relative.count();
constexpr Range ttl_cap_s{.least = 0, .most = longest_ttl_s};
constexpr Range fill_ttl_s{.least = 1, .most = longest_ttl_s};
constexpr double highest_rate = 1e9;

/// Two children that are one would get each write twice, or undo each other's.
void require_distinct(const Value& value, const RoutePtr& route, const RoutePtr& earlier) {
  if (route && earlier && same_target(*route, *earlier)) {
    value.fail(quote(value.text()) + " is already a child of this route");
  }
}

std::vector<RoutePtr> read_list(const std::vector<Value>& items, const ReadChild& child) {
  std::vector<RoutePtr> routes;
  for (const Value& item : items) {
    if (routes.size() == max_list_children) {
      item.fail("a route lists at most " + std::to_string(max_list_children) + " children");
      break;
    }
    RoutePtr route = child(item);
    for (const RoutePtr& earlier : routes) {
      require_distinct(item, route, earlier);
    }
    routes.push_back(std::move(route));
  }
  return routes;
}

std::string read_key_prefix(const Value& value) {
  std::string prefix = value.string().value_or("");
  if (prefix.size() >= Key::max_size) {
    value.fail("leaves no room in a key of " + std::to_string(Key::max_size) + " bytes");
  }
  return prefix;
}

RouteKind read_prefix(Object& object, const ReadChild& child) {
  PrefixRoute route;
  for (const Value& member : object["routes"].required().members()) {
    if (member.key().empty()) {
      member.fail("an empty prefix matches every key; use \"default\" for that");
    }
    route.routes.emplace(member.key(), child(member));
  }
  route.fallback = child(object["default"]);
  return route;
}

std::map<Command, RoutePtr> read_commands(const Value& value, const ReadChild& child) {
  // The commands after these have no key, and go to every server or to none.
  std::array<std::string_view, static_cast<std::size_t>(Command::flush_all)> names;
  for (std::size_t index = 0; index < names.size(); ++index) {
    names[index] = name_of(static_cast<Command>(index));
  }
  std::map<Command, RoutePtr> commands;
  for (const Value& member : value.members()) {
    const std::optional<Command> command = command_named(lower_case(trim(member.key())));
    if (!command) {
      member.unknown("command", member.key(), names);
    } else if (*command >= Command::flush_all) {
      member.fail("only commands that have a key can be routed");
    } else if (!commands.emplace(*command, child(member)).second) {
      member.fail("duplicate command");
    }
  }
  return commands;
}

RouteKind read_operation(Object& object, const ReadChild& child) {
  const auto keys = {"read", "write", "delete", "commands", "default"};
  if (std::ranges::none_of(keys, [&](const char* key) { return static_cast<bool>(object[key]); })) {
    object["default"].fail("is required when the route has no other child");
  }
  return OperationRoute{.read = child(object["read"]),
                        .write = child(object["write"]),
                        .remove = child(object["delete"]),
                        .commands = read_commands(object["commands"], child),
                        .fallback = child(object["default"])};
}

RouteKind read_failover(Object& object, const ReadChild& child) {
  FailoverRoute route{.to = read_list(object["to"].required().items(), child)};
  object["max_ttl_s"].read(route.max_ttl, ttl_cap_s);
  return route;
}

/// A child's name wins over an index that is spelled the same.
std::size_t read_prefer(const Value& value, const std::vector<Value>& items) {
  std::vector<std::string_view> names;
  for (std::size_t index = 0; index < items.size(); ++index) {
    if (items[index].is(Node::Kind::string)) {
      names.push_back(trim(items[index].text()));
      if (value.is(Node::Kind::string) && names.back() == trim(value.text())) {
        return index;
      }
    }
  }
  std::size_t index = 0;
  if (value.is(Node::Kind::string) &&
      trim(value.text()).find_first_not_of("0123456789") != std::string_view::npos) {
    value.unknown("child", value.text(), names);
  } else {
    value.read(index, {.least = 0, .most = std::ssize(items) - 1});
  }
  return index;
}

RouteKind read_replicate(Object& object, const ReadChild& child) {
  const std::vector<Value> items = object["to"].required().items();
  ReplicateRoute route{.to = read_list(items, child)};
  const Value min_acks = object["min_acks"];
  const Value prefer = object["prefer"];
  if (!items.empty()) {
    min_acks.read(route.min_acks, {.least = 1, .most = std::ssize(items)});
    route.prefer = read_prefer(prefer, items);
  }
  object["repair"].read(route.repair);
  object["fill_ttl_s"].read(route.fill_ttl, fill_ttl_s);
  return route;
}

RouteKind read_hot(Object& object, const ReadChild& child) {
  HotRoute route{.to = child(object["to"].required())};
  object["threshold"].read(route.threshold, {.least = 1, .most = 1'000'000'000});
  object["ttl_ms"].read(route.ttl, {.least = 1, .most = 3'600'000});
  object["memory_mb"].read_mebibytes(route.memory_bytes);
  return route;
}

RouteKind read_warmup(Object& object, const ReadChild& child) {
  WarmupRoute route{.to = child(object["to"].required()), .from = child(object["from"].required())};
  require_distinct(object["from"], route.from, route.to);
  object["fill_ttl_s"].read(route.fill_ttl, fill_ttl_s);
  return route;
}

RouteKind read_shadow(Object& object, const ReadChild& child) {
  ShadowRoute route{.to = child(object["to"].required()),
                    .copy_to = child(object["copy_to"].required())};
  require_distinct(object["copy_to"], route.copy_to, route.to);
  object["fraction"].read(route.fraction, 0, 1);
  return route;
}

RouteKind read_rewrite(Object& object, const ReadChild& child) {
  RewriteRoute route{.to = child(object["to"].required()),
                     .add_prefix = read_key_prefix(object["add_prefix"]),
                     .strip_prefix = read_key_prefix(object["strip_prefix"])};
  if (std::ranges::any_of(route.add_prefix, [](unsigned char byte) { return byte <= ' '; })) {
    object["add_prefix"].reject("free of spaces and control characters");
  }
  object["max_ttl_s"].read(route.max_ttl, ttl_cap_s);
  return route;
}

RouteKind read_rate_limit(Object& object, const ReadChild& child) {
  RateLimitRoute route{.to = child(object["to"].required())};
  object["per_second"].required().read(route.per_second, 0.001, highest_rate);
  route.burst = std::max(route.per_second, 1.0);
  object["burst"].read(route.burst, 1, highest_rate);
  route.otherwise = child(object["otherwise"]);
  return route;
}

RouteKind read_null(Object& /*object*/, const ReadChild& /*child*/) {
  return NullRoute{};
}

RouteKind read_error(Object& object, const ReadChild& /*child*/) {
  ErrorRoute route{.message = "refused by the route"};
  const Value message = object["message"];
  message.read(route.message);
  const auto is_control = [](unsigned char byte) { return byte < ' ' || byte == 0x7f; };
  if (route.message.empty() || route.message.size() > max_message_size ||
      std::ranges::any_of(route.message, is_control)) {
    message.reject("one line of 1 to " + std::to_string(max_message_size) + " bytes");
  }
  return route;
}

/// In the order of `type_names`, after `pool` and `local`, which are written as names.
constexpr std::array readers{read_prefix,     read_operation, read_failover, read_replicate,
                             read_hot,        read_warmup,    read_shadow,   read_rewrite,
                             read_rate_limit, read_null,      read_error};
static_assert(readers.size() + 2 == type_names.size());

}  // namespace

std::optional<RouteKind> read_typed_route(const Value& value, const ReadChild& child) {
  Object object(value);
  const std::optional<std::size_t> type =
      object.leading("type").choice("route type", std::span(type_names).last(readers.size()));
  if (!type) {
    return std::nullopt;
  }
  RouteKind kind = readers[*type](object, child);
  object.finish();
  return kind;
}

}  // namespace keyway::config
