#include "routing/import/mcrouter_types.hpp"

#include <algorithm>
#include <array>

#include "common/protocol/expiry.hpp"
#include "routing/config/text.hpp"
#include "routing/import/mcrouter_migrate.hpp"
#include "routing/import/mcrouter_prefixes.hpp"

namespace keyway::importing {
namespace {

using config::quote;

constexpr config::Range ttl_range{.least = 0, .most = Expiry::longest_relative.count()};

Node seconds(const Value& value, std::int64_t if_absent) {
  return number(static_cast<double>(value.integer(ttl_range).value_or(if_absent)));
}

/// A failover or replicate route. `children` are moved into it, each only once.
Handle group_of(Source& source, std::string_view type, Group::Reach reach,
                std::vector<Node> children) {
  Group group{.reach = reach};
  std::vector<Node> distinct;
  for (Node& child : children) {
    std::string line = one_line(child);
    if (std::ranges::find(group.children, line) == group.children.end()) {
      group.children.push_back(std::move(line));
      distinct.push_back(std::move(child));
    } else {
      source.note("a child that is listed twice is used once");
    }
  }
  if (distinct.empty() && !source.handles.conversion().has_errors()) {
    source.value.fail("has no children; write NullRoute if that is meant");
  }
  Node route = object({{"type", text(type)}});
  add(route, "to", list(std::move(distinct)));
  group.replicate = reach == Group::Reach::all ? route : Node{};
  return {.route = std::move(route), .group = std::make_shared<const Group>(std::move(group))};
}

std::vector<Node> children_of(Source& source) {
  return source.handles.routes(source.rest ? source.value : source["children"], source.rest);
}

void drop_failover_tuning(Source& source) {
  source.drop(
      {"failover_errors", "failover_limit", "failover_tag", "failover_policy", "failover_count",
       "salt", "thread_local_failover", "settings"},
      "any failure passes a request on, unless that could run an increment or append twice");
}

Handle convert_failover(Source& source) {
  drop_failover_tuning(source);
  Handle handle = group_of(source, "failover", Group::Reach::one, children_of(source));
  add(handle.route, "max_ttl_s", number(0));
  return handle;
}

Handle convert_failover_with_exptime(Source& source) {
  drop_failover_tuning(source);
  std::vector<Node> children{source.child("normal")};
  if (source["failover"]) {
    std::ranges::move(source.handles.routes(source["failover"]), std::back_inserter(children));
  }
  Handle handle = group_of(source, "failover", Group::Reach::one, std::move(children));
  add(handle.route, "max_ttl_s", seconds(source["failover_exptime"], 60));
  return handle;
}

Handle convert_any_one(Source& source) {
  source.note("children are tried in order, so load is not spread; \"prefer\" picks a replica");
  return convert_failover(source);
}

Handle convert_miss_failover(Source& source) {
  source.drop({"return_best_on_error"}, "a failed replica is passed over");
  source.note(
      "becomes replicate: a miss is also repaired from the replica that has the item, and writes "
      "go to all");
  return group_of(source, "replicate", Group::Reach::one, children_of(source));
}

Handle convert_all(Source& source) {
  source.note(
      "becomes replicate: the first healthy child decides and replies, once the others have "
      "answered or are journalled; \"min_acks\" (1) must succeed");
  return group_of(source, "replicate", Group::Reach::all, children_of(source));
}

Handle convert_all_majority(Source& source) {
  source.note(
      "becomes replicate: the first healthy child decides and replies; a majority must succeed");
  Handle handle = group_of(source, "replicate", Group::Reach::all, children_of(source));
  Group group = *handle.group;
  const std::size_t majority = (group.children.size() / 2) + 1;
  add(handle.route, "min_acks", number(static_cast<double>(majority)));
  group.replicate = handle.route;
  handle.group = std::make_shared<const Group>(std::move(group));
  return handle;
}

Handle warmup_of(Source& source, std::string_view to, std::string_view from) {
  source.note("becomes warmup: a write also deletes the key from " + quote(from) +
              ", so that an old value cannot come back");
  source.drop({"exptime", "upgradingL1Exptime"}, "a copy gets the item's remaining time");
  return {.route = object(
              {{"type", text("warmup")}, {"to", source.child(to)}, {"from", source.child(from)}})};
}

Handle convert_warm_up(Source& source) {
  return warmup_of(source, "cold", "warm");
}

Handle convert_l1_l2(Source& source) {
  source.drop({"ncacheExptime", "ncacheUpdatePeriod"}, "misses are not cached");
  return warmup_of(source, "l1", "l2");
}

Handle convert_modify_exptime(Source& source) {
  constexpr auto actions = std::to_array<std::string_view>({"set", "min"});
  const bool sets = source["action"].choice("action", actions).value_or(0) == 0;
  const Value exptime = source["exptime"].required();
  if (sets && exptime.text() == "0") {
    exptime.fail("keyway never lengthens an item's life; use the target directly");
  } else if (sets) {
    source.note("keyway only shortens an item's life: a shorter exptime from a client stays");
  }
  return {.route = object({{"type", text("rewrite")},
                           {"to", source.child("target")},
                           {"max_ttl_s", seconds(exptime, 0)}})};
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

Handle convert_rate_limit(Source& source) {
  return {.route = limited(source, source.child("target"), source["rates"].required())};
}

Handle convert_null(Source& source) {
  source.note("keyway's null route answers a set with STORED");
  return {.route = object({{"type", text("null")}})};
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
    {"AllSyncRoute", convert_all},
    {"AllFastestRoute", convert_all},
    {"AllInitialRoute", convert_all},
    {"AllAsyncRoute", convert_all},
    {"AllMajorityRoute", convert_all_majority},
    {"WarmUpRoute", convert_warm_up},
    {"L1L2CacheRoute", convert_l1_l2},
    {"ModifyExptimeRoute", convert_modify_exptime},
    {"ModifyKeyRoute", convert_modify_key},
    {"RateLimitRoute", convert_rate_limit},
    {"NullRoute", convert_null},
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
