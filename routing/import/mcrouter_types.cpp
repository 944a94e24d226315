#include "routing/import/mcrouter_types.hpp"

#include <algorithm>
#include <array>

#include "routing/config/setting.hpp"
#include "routing/config/text.hpp"
#include "routing/import/mcrouter_prefixes.hpp"

namespace keyway::importing {
namespace {

using config::quote;

constexpr config::Range ttl_range{.least = 0, .most = setting::longest_ttl_s};

Handle warmup_of(Source& source, std::string_view to, std::string_view from,
                 std::string_view exptime) {
  const Handle first = source.handles.one(source[to]);
  const Handle second = source.handles.one(source[from]);
  Node cold = first.route;
  Node warm = second.route;
  Node max_ttl = seconds(source[exptime], 0);
  if (one_line(cold) == one_line(warm)) {
    return {.route = std::move(cold)};
  }
  if (std::optional<Handle> replicas = as_repairing_replicas(first, second);
      replicas && max_ttl.text == "0") {
    source.note("becomes replicate, which repairs the child that missed; a write goes to all");
    return std::move(*replicas);
  }
  source.note(
      "becomes warmup: a write through it goes to one child, and deletes the key from the other");
  Node route = object({{"type", text("warmup")}, {"to", cold}, {"from", warm}});
  if (max_ttl.text != "0") {
    add(route, "max_ttl_s", std::move(max_ttl));
  }
  add(route, "on_failure", text("from"));
  return {.route = std::move(route)};
}

Handle convert_warm_up(Source& source) {
  source.drop({"enable_metaget"}, "a copy never outlives its item");
  return warmup_of(source, "cold", "warm", "exptime");
}

Handle convert_l1_l2(Source& source) {
  source.drop({"ncacheExptime", "ncacheUpdatePeriod"}, "misses are not cached");
  return warmup_of(source, "l1", "l2", "upgradingL1Exptime");
}

Handle convert_modify_exptime(Source& source) {
  constexpr auto actions = std::to_array<std::string_view>({"set", "min"});
  const bool sets = source["action"].choice("action", actions).value_or(0) == 0;
  const Value exptime = source["exptime"].required();
  return {.route = object({{"type", text("rewrite")},
                           {"to", source.child("target")},
                           {sets ? "ttl_s" : "max_ttl_s", seconds(exptime, 0)}})};
}

Handle convert_modify_key(Source& source) {
  if (const Value in_place = source["modify_inplace"]; in_place.boolean().value_or(false)) {
    in_place.fail("keyway cannot change keys this way; remove it, and see the rewrite route");
  }
  const std::string ensured = source["ensure_key_prefix"].string().value_or("");
  const std::optional<std::string> replaced = source["replace_key_prefix"].string();
  Node target = under_routing_prefix(source["set_routing_prefix"], source.child("target"));
  const auto rewrite = [&](std::string_view strip) {
    return object({{"type", text("rewrite")},
                   {"to", target},
                   {"strip_prefix", text(strip)},
                   {"add_prefix", text(ensured)}});
  };
  if (!replaced || replaced->empty()) {
    return {.route = rewrite(replaced.value_or(ensured))};
  }
  target = source.handles.share(std::move(target), "rewritten");
  return {.route = object({{"type", text("prefix")},
                           {"routes", object({{*replaced, rewrite(*replaced)}})},
                           {"default", rewrite(ensured)}})};
}

Handle convert_migrate(Source& source) {
  const auto start = source["start_time"].required().integer(setting::unix_times);
  const auto interval = source["interval"].integer(setting::intervals_s);
  source.note("a delete that goes to both is answered by the one that serves the key");
  Node route = object({{"type", text("migrate")}});
  add(route, "from", source.child("from"));
  add(route, "to", source.child("to"));
  add(route, "start_time", number(static_cast<double>(start.value_or(0))));
  add(route, "interval_s", number(static_cast<double>(interval.value_or(3600))));
  return {.route = std::move(route)};
}

Handle convert_rate_limit(Source& source) {
  return {.route = limited(source, source.child("target"), source["rates"].required())};
}

Handle convert_null(Source& /*source*/) {
  return {.route = object({{"type", text("null")}, {"stored", boolean(false)}})};
}

/// It logs only for a program that embeds mcrouter.
Handle convert_logging(Source& source) {
  if (source.rest && !source.rest->empty()) {
    std::vector<Node> targets = source.handles.routes(source.value, source.rest);
    if (targets.size() != 1) {
      source.value.fail("must have exactly one target");
      return {};
    }
    return {.route = std::move(targets.front())};
  }
  return source["target"] ? source.handles.one(source["target"]) : convert_null(source);
}

Handle convert_error(Source& source) {
  const std::string message =
      source["response"].string().value_or(std::string(source.rest.value_or("")));
  Node route = object({{"type", text("error")}});
  if (!message.empty()) {
    add(route, "message", text(message));
  }
  return {.route = std::move(route)};
}

struct Type {
  std::string_view name;
  Handle (*convert)(Source&);
};

constexpr auto types = std::to_array<Type>({
    {"Pool", convert_pool},
    {"PoolRoute", convert_pool_route},
    {"HashRoute", convert_hash},
    {"MigrateRoute", convert_migrate},
    {"PrefixSelectorRoute", convert_prefix_selector},
    {"OperationSelectorRoute", convert_operation_selector},
    {"PrefixPolicyRoute", convert_operation_selector},
    {"FailoverRoute", convert_failover},
    {"FailoverWithExptimeRoute", convert_failover_with_exptime},
    {"MissFailoverRoute", convert_miss_failover},
    {"LatestRoute", convert_any_one},
    {"RandomRoute", convert_any_one},
    {"AllSyncRoute", convert_all_sync},
    {"AllFastestRoute", convert_all_fastest},
    {"AllInitialRoute", convert_all_initial},
    {"AllAsyncRoute", convert_all_async},
    {"AllMajorityRoute", convert_all_majority},
    {"WarmUpRoute", convert_warm_up},
    {"L1L2CacheRoute", convert_l1_l2},
    {"ModifyExptimeRoute", convert_modify_exptime},
    {"ModifyKeyRoute", convert_modify_key},
    {"RateLimitRoute", convert_rate_limit},
    {"NullRoute", convert_null},
    {"DevNullRoute", convert_null},
    {"LoggingRoute", convert_logging},
    {"ErrorRoute", convert_error},
});

void refuse_type(const Value& value, std::string_view type) {
  std::array<std::string_view, types.size()> names;
  std::ranges::transform(types, names.begin(), &Type::name);
  value.fail("unknown handle " + quote(type) +
             ": replace it, and add what it did to the imported file" +
             config::suggestion(type, names));
}

}  // namespace

Node seconds(const Value& value, std::int64_t if_absent) {
  return number(static_cast<double>(value.integer(ttl_range).value_or(if_absent)));
}

Node limited(Source& source, Node target, const Value& rates) {
  constexpr double highest_rate = 1e9;
  constexpr auto kinds =
      std::to_array<std::array<std::string_view, 3>>({{"read", "gets_rate", "gets_burst"},
                                                      {"write", "sets_rate", "sets_burst"},
                                                      {"delete", "deletes_rate", "deletes_burst"}});
  const Node shared = source.handles.share(std::move(target), "limited");
  Node route = object({{"type", text("operation")}});
  Object settings(rates);
  for (const auto& [kind, rate_key, burst_key] : kinds) {
    const double rate = settings[rate_key].number(0.001, highest_rate).value_or(0);
    const double burst = settings[burst_key].number(1, highest_rate).value_or(std::max(rate, 1.0));
    add(route, kind,
        rate == 0 ? shared
                  : object({{"type", text("rate_limit")},
                            {"to", shared},
                            {"per_second", number(rate)},
                            {"burst", number(burst)}}));
  }
  settings.finish();
  source.handles.conversion().note(
      rates,
      "a rate is for the whole process, not for each thread, and a request over it gets an error");
  return route;
}

Source::Source(McrouterHandles& all, const Value& written,
               std::optional<std::string_view> after_type)
    : handles(all),
      value(written),
      rest(after_type),
      object_(after_type ? written.absent() : written) {}

void Source::drop(std::initializer_list<std::string_view> keys, std::string_view instead) {
  for (const std::string_view key : keys) {
    handles.conversion().note(object_[key], "not carried over: " + std::string(instead));
  }
}

std::vector<Value> items_of(const Value& value) {
  return value.is_empty_list() ? std::vector<Value>() : value.items();
}

Handle convert_handle(std::string_view type, Source& source) {
  const std::string wanted = config::lower_case(config::trim(type));
  const auto* found = std::ranges::find(
      types, wanted, [](const Type& each) { return config::lower_case(each.name); });
  if (found == types.end()) {
    refuse_type(source.value, type);
    return {};
  }
  Handle handle = found->convert(source);
  // A Pool's keys are a pool's settings, which are checked as such.
  if (found->convert != convert_pool) {
    source.finish();
  }
  return handle;
}

}  // namespace keyway::importing
