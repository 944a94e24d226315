// The handles that have a list of children.

#include <algorithm>

#include "routing/import/mcrouter_types.hpp"

namespace keyway::importing {
namespace {

/// Takes each of `children` only once.
Group gather(Source& source, Group group, std::vector<Node> children) {
  for (Node& child : children) {
    if (group.index_of(child)) {
      source.note("a child that is listed twice is used once");
    } else {
      group.lines.push_back(one_line(child));
      group.children.push_back(std::move(child));
    }
  }
  if (group.children.empty() && !source.handles.conversion().has_errors()) {
    source.value.fail("has no children; write NullRoute if that is meant");
  }
  return group;
}

Group gather(Source& source, Group group) {
  return gather(
      source, std::move(group),
      source.handles.routes(source.rest ? source.value : source["children"], source.rest));
}

/// A group of one is that child.
Handle handle_of(Group group, Node route) {
  if (group.children.size() == 1) {
    return {.route = std::move(group.children.front())};
  }
  return {.route = std::move(route), .group = std::make_shared<const Group>(std::move(group))};
}

Handle as_failover(Group group, std::string_view key, Node value) {
  Node route = object({{"type", text("failover")}, {"to", list(group.children)}});
  add(route, key, std::move(value));
  return handle_of(std::move(group), std::move(route));
}

Handle as_replicas(Source& source, Group settings, std::string_view difference) {
  Group group = gather(source, std::move(settings));
  if (group.children.size() > 1 || group.writes == Group::Writes::unawaited) {
    source.note(difference);
  }
  Node route = replicate_of(group, group.writes, group);
  return handle_of(std::move(group), std::move(route));
}

void drop_failover_tuning(Source& source) {
  source.drop(
      {"failover_errors", "failover_limit", "failover_tag", "failover_policy", "failover_count",
       "salt", "thread_local_failover", "settings"},
      "any failure passes a request on, unless that could run an increment or append twice");
}

}  // namespace

std::optional<std::size_t> Group::index_of(const Node& route) const {
  const auto found = std::ranges::find(lines, one_line(route));
  return found != lines.end() ? std::optional<std::size_t>(found - lines.begin()) : std::nullopt;
}

Node replicate_of(const Group& replicas, Group::Writes writes, const Group& reader) {
  Node route = object({{"type", text("replicate")}, {"to", list(replicas.children)}});
  if (writes == Group::Writes::majority) {
    const std::size_t majority = (replicas.children.size() / 2) + 1;
    add(route, "min_acks", number(static_cast<double>(majority)));
  }
  if (writes != Group::Writes::all && writes != Group::Writes::one) {
    add(route, "wait", text("min_acks"));
  }
  if (reader.reads == Group::Reads::spread || reader.reads == Group::Reads::fastest) {
    add(route, "read", text(reader.reads == Group::Reads::spread ? "spread" : "fastest"));
  } else if (!reader.children.empty()) {
    if (const std::size_t first = replicas.index_of(reader.children.front()).value_or(0)) {
      add(route, "prefer", number(static_cast<double>(first)));
    }
  }
  if (reader.reads != Group::Reads::until_hit && !reader.repairs) {
    add(route, "on_miss", text("miss"));
  }
  if (!reader.repairs) {
    add(route, "repair", boolean(false));
  }
  return route;
}

std::optional<Handle> as_repairing_replicas(const Handle& cold, const Handle& warm) {
  if (!warm.group || warm.group->reads != Group::Reads::until_hit) {
    return std::nullopt;
  }
  const Group& replicas = *warm.group;
  const Group reader =
      cold.group && !replicas.index_of(cold.route) ? *cold.group : Group{.children = {cold.route}};
  if (!std::ranges::all_of(reader.children, [&](const Node& child) {
        return replicas.index_of(child).has_value();
      })) {
    return std::nullopt;
  }
  // So that it can stand for the reader wherever it is merged with the policies for writes.
  const auto first =
      static_cast<std::ptrdiff_t>(replicas.index_of(reader.children.front()).value_or(0));
  Group merged = replicas;
  std::rotate(merged.children.begin(), merged.children.begin() + first, merged.children.end());
  std::rotate(merged.lines.begin(), merged.lines.begin() + first, merged.lines.end());
  merged.reads =
      reader.children.size() == replicas.children.size() ? reader.reads : Group::Reads::first;
  merged.repairs = true;
  Node route = replicate_of(replicas, Group::Writes::all, merged);
  return handle_of(std::move(merged), std::move(route));
}

Handle convert_failover(Source& source) {
  drop_failover_tuning(source);
  return as_failover(gather(source, {}), "max_ttl_s", number(0));
}

Handle convert_failover_with_exptime(Source& source) {
  drop_failover_tuning(source);
  std::vector<Node> children{source.child("normal")};
  if (source["failover"]) {
    std::ranges::move(source.handles.routes(source["failover"]), std::back_inserter(children));
  }
  return as_failover(gather(source, {}, std::move(children)), "max_ttl_s",
                     seconds(source["failover_exptime"], 60));
}

Handle convert_miss_failover(Source& source) {
  source.drop({"return_best_on_error"}, "a miss is always preferred to an error");
  return as_failover(gather(source, {.reads = Group::Reads::until_hit}), "on_miss", text("next"));
}

Handle convert_any_one(Source& source) {
  drop_failover_tuning(source);
  source.drop({"weights"}, "each child gets the same share of reads");
  return as_replicas(source, {.reads = Group::Reads::spread},
                     "becomes replicate: reads go to each child in turn, and any write to all of "
                     "them; if the children are routers to the same servers, make them one pool");
}

Handle convert_all_sync(Source& source) {
  return as_replicas(source, {.writes = Group::Writes::all},
                     "becomes replicate: a child that is down is journalled and does not fail the "
                     "write; for an error as in mcrouter, raise \"min_acks\"");
}

Handle convert_all_majority(Source& source) {
  return as_replicas(source, {.writes = Group::Writes::majority},
                     "becomes replicate: the first healthy child decides, and is always among the "
                     "majority that a write waits for");
}

Handle convert_all_fastest(Source& source) {
  return as_replicas(source, {.writes = Group::Writes::first, .reads = Group::Reads::fastest},
                     "becomes replicate: a write waits for the first healthy child in the list, "
                     "not for the fastest, so list the nearest first");
}

Handle convert_all_initial(Source& source) {
  return as_replicas(source, {.writes = Group::Writes::first},
                     "becomes replicate: if the first child fails, the next one replies");
}

Handle convert_all_async(Source& source) {
  return as_replicas(source, {.writes = Group::Writes::unawaited},
                     "a request waits for the first healthy child and gets its reply, where "
                     "mcrouter answers NOT_STORED or NOT_FOUND at once");
}

}  // namespace keyway::importing
