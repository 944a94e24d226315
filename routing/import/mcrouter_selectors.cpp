#include <algorithm>
#include <array>

#include "common/protocol/request.hpp"
#include "routing/import/mcrouter_types.hpp"

namespace keyway::importing {
namespace {

/// By command name. The default policy has an empty one.
using Policies = std::map<std::string, Handle>;

/// mcrouter has no meta commands. Each follows the command that it is most like.
constexpr auto meta_twins = std::to_array<std::pair<const char*, const char*>>(
    {{"get", "mg"}, {"set", "ms"}, {"delete", "md"}, {"incr", "ma"}});

Policies read_policies(Source& source) {
  Policies policies;
  for (const Value& member : source["operation_policies"].members()) {
    const std::optional<Command> command = command_named(member.key());
    if (command && *command <= Command::decr) {
      policies.emplace(member.key(), source.handles.one(member));
    } else {
      source.handles.conversion().note(member, "left out: keyway routes no command of this name");
    }
  }
  if (source["default_policy"]) {
    policies.emplace("", source.handles.one(source["default_policy"]));
  }
  return policies;
}

const Handle* policy_for(const Policies& policies, const std::string& command) {
  const auto found = policies.find(policies.contains(command) ? command : "");
  return found != policies.end() ? &found->second : nullptr;
}

bool only_reads(std::string_view command) {
  return command == "get" || command == "gets";
}

/// A member of a route, on one line. Empty if there is none.
std::string member_line(const Node& route, std::string_view key) {
  const auto found = std::ranges::find(route.children, key, &Node::key);
  return found != route.children.end() ? one_line(*found) : "";
}

bool is_of_type(const Node& route, std::string_view type) {
  return member_line(route, "type") == one_line(text(type));
}

/// Gives `route` to each policy that `fits`. Returns it if that is all of them.
template <typename Fits>
std::optional<Node> merge(Source& source, Policies& policies, Node route, std::string_view name,
                          Fits fits) {
  if (std::ranges::all_of(policies, fits)) {
    if (!policies.contains("")) {
      source.note(
          "commands without a policy, which mcrouter answers with an error, are served too");
    }
    return route;
  }
  const Node shared = source.handles.share(std::move(route), name);
  for (auto& policy : policies) {
    if (fits(policy)) {
      policy.second = {.route = shared};
    }
  }
  return std::nullopt;
}

/// Whether `writer` sends to the `from` of `warmup` and, but for its `to`, nowhere else.
bool writes_to_source(const McrouterHandles& handles, const Handle& writer, const Node& warmup) {
  const std::string from = member_line(warmup, "from");
  const std::string to = member_line(warmup, "to");
  if (one_line(writer.route) == from) {
    return true;
  }
  const auto is_either = [&](const Node& child) {
    const Node& route = handles.definition(child);
    const bool only_sets_ttl = is_of_type(route, "rewrite") && route.children.size() == 3;
    return one_line(child) == from || one_line(child) == to ||
           (only_sets_ttl && member_line(route, "to") == to);
  };
  return writer.group && writer.group->writes != Group::Writes::one &&
         !member_line(warmup, "max_ttl_s").empty() &&
         std::ranges::count(writer.group->lines, from) != 0 &&
         std::ranges::all_of(writer.group->children, is_either);
}

/// Turns each warmup in `route` that `writer` passes by into a near tier, so that a touch cannot
/// prolong a copy or take the item from where it is written. True if there was one.
bool make_near_tiers(McrouterHandles& handles, Node& route, const Handle& writer) {
  if (one_line(route) == one_line(writer.route)) {
    return false;
  }
  Node changed = handles.definition(route);
  bool found = false;
  if (is_of_type(changed, "warmup")) {
    found = member_line(changed, "to") != one_line(writer.route) &&
            member_line(changed, "writes").empty();
    if (found) {
      std::erase_if(changed.children, [](const Node& each) { return each.key == "on_failure"; });
      add(changed, "writes", text("from"));
    }
  } else {
    for (Node& child : changed.children) {
      found = (!child.children.empty() && make_near_tiers(handles, child, writer)) || found;
    }
  }
  if (found) {
    changed.key = route.key;
    route = std::move(changed);
  }
  return found;
}

/// If gets go through a warmup and sets to its source, all policies that do either become that
/// warmup, so that a write ends the copy. Returns it if no other is left.
std::optional<Node> merge_near_tier(Source& source, Policies& policies) {
  const Handle* sets = policy_for(policies, "set");
  const Handle writer = sets != nullptr ? *sets : Handle{};
  for (auto& [command, policy] : policies) {
    make_near_tiers(source.handles, policy.route, writer);
  }
  const Handle* reader = policy_for(policies, "get");
  if (reader == nullptr || !is_of_type(reader->route, "warmup") ||
      !writes_to_source(source.handles, writer, reader->route)) {
    return std::nullopt;
  }
  const Node near = reader->route;
  return merge(source, policies, near, "near", [&](const auto& policy) {
    return one_line(policy.second.route) == one_line(near) ||
           writes_to_source(source.handles, policy.second, near);
  });
}

/// A policy for reads that chooses among only some of the replicas must not be given the others.
bool stays_within(const std::string& command, const Handle& handle, const Group& replicas) {
  if (replicas.index_of(handle.route)) {
    return true;
  }
  const auto is_replica = [&](const Node& child) { return replicas.index_of(child).has_value(); };
  return handle.group && std::ranges::all_of(handle.group->children, is_replica) &&
         (!only_reads(command) || handle.group->children.size() == replicas.children.size());
}

/// If sets go to all of some children, every policy that keeps to those children becomes one
/// replicate route, which reads as gets did and waits as long as any write did. Returns it if no
/// other is left.
std::optional<Node> merge_replicas(Source& source, Policies& policies) {
  const Handle* writer = policy_for(policies, "set");
  if (writer == nullptr || !writer->group || writer->group->writes == Group::Writes::one) {
    return std::nullopt;
  }
  const std::shared_ptr<const Group> replicas = writer->group;
  if (const auto fallback = policies.find(""); fallback != policies.end()) {
    const Handle& reader = fallback->second;
    if (stays_within("", reader, *replicas) && !stays_within("get", reader, *replicas)) {
      policies.try_emplace("get", reader);
    }
  }
  const auto fits = [&](const auto& policy) {
    return stays_within(policy.first, policy.second, *replicas);
  };
  Group::Writes writes = replicas->writes;
  for (const auto& policy : policies) {
    if (policy.second.group && !only_reads(policy.first) && fits(policy)) {
      writes = std::max(writes, policy.second.group->writes);
    }
  }
  Group reads;
  if (const Handle* reader = policy_for(policies, "get");
      reader != nullptr && stays_within("get", *reader, *replicas)) {
    reads = replicas->index_of(reader->route) ? Group{.children = {reader->route}} : *reader->group;
  }
  Node route = replicate_of(*replicas, writes, reads);
  if (!source.handles.conversion().afford(source.value, route)) {
    return std::nullopt;
  }
  source.note(
      "the policies that keep to the children of \"set\" become one replicate route: every write "
      "goes to all of them");
  return merge(source, policies, std::move(route), "replicas", fits);
}

}  // namespace

Handle convert_prefix_selector(Source& source) {
  Node routes = object();
  std::optional<Node> fallback;
  if (source["wildcard"]) {
    fallback = source.child("wildcard");
  }
  for (const Value& policy : source["policies"].members()) {
    Node route = source.handles.one(policy).route;
    if (!policy.key().empty()) {
      add(routes, policy.key(), std::move(route));
      continue;
    }
    source.drop({"wildcard"}, "the empty prefix matches every key first");
    fallback = std::move(route);
  }
  if (routes.children.empty()) {
    return {.route = fallback ? std::move(*fallback) : source.child("wildcard")};
  }
  Node route = object({{"type", text("prefix")}});
  add(route, "routes", std::move(routes));
  if (fallback) {
    add(route, "default", std::move(*fallback));
  } else {
    source.note("a key that matches no prefix gets an error");
  }
  return {.route = std::move(route)};
}

Handle convert_operation_selector(Source& source) {
  Policies policies = read_policies(source);
  const auto is_as_first = [&](const auto& policy) {
    return one_line(policy.second.route) == one_line(policies.begin()->second.route);
  };
  if (policies.contains("") && std::ranges::all_of(policies, is_as_first)) {
    return std::move(policies.begin()->second);
  }
  if (std::optional<Node> near = merge_near_tier(source, policies)) {
    return {.route = std::move(*near)};
  }
  if (std::optional<Node> replicate = merge_replicas(source, policies)) {
    return {.route = std::move(*replicate)};
  }
  if (!policies.contains("")) {
    source.note(
        "as in mcrouter, a command without a policy gets an error; \"gets\" follows \"get\"");
    // Some clients send it for every read.
    if (const auto found = policies.find("get"); found != policies.end()) {
      found->second.route = source.handles.share(std::move(found->second.route), "get");
      policies.try_emplace("gets", found->second);
    }
  }
  for (const auto& [classic, meta] : meta_twins) {
    if (const auto found = policies.find(classic); found != policies.end()) {
      Node& route = found->second.route;
      route = source.handles.share(std::move(route), classic);
      policies[meta].route = route;
    }
  }
  auto fallback = policies.extract("");
  Node commands = object();
  for (auto& [command, policy] : policies) {
    add(commands, command, std::move(policy.route));
  }
  Node route = object({{"type", text("operation")}});
  add(route, "commands", std::move(commands));
  if (fallback) {
    add(route, "default", std::move(fallback.mapped().route));
  }
  return {.route = std::move(route)};
}

}  // namespace keyway::importing
