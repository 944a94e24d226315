#include <algorithm>
#include <iterator>

#include "routing/import/mcrouter_types.hpp"

namespace keyway::importing {
namespace {

std::string pool_of(Source& source, const Value& in_object) {
  McrouterPools& pools = source.handles.pools();
  return source.rest ? pools.find(source.value, *source.rest) : pools.find(in_object);
}

/// A PoolRoute's `hash` is a function's name, or an object that overrides the pool's `weights`.
WrittenHash read_hash(const Value& hash, const std::vector<Value>* pool_weights) {
  WrittenHash written{hash, hash.absent(), hash.absent(), pool_weights};
  if (hash.is(Node::Kind::object)) {
    Object settings(hash);
    written.function = settings["hash_func"];
    written.salt = settings["salt"];
    written.weights = settings["weights"];
    settings.finish();
  }
  return written;
}

/// The two items of a list, or nothing.
std::vector<Value> ends_of(const Value& range) {
  std::vector<Value> ends = range.items();
  if (!ends.empty() && ends.size() != 2) {
    range.reject("two numbers");
    ends.clear();
  }
  return ends;
}

struct Shadow {
  /// It mirrors the servers from `first` up to, and without, `end`.
  std::size_t first = 0;
  std::size_t end = 0;
  Node key_range;
  Node target;
};

/// Nothing for one that mirrors nothing.
std::optional<Shadow> read_shadow(Source& source, const Value& written, std::size_t servers) {
  constexpr config::Range index_range{0, std::int64_t{1} << 53};
  Conversion& conversion = source.handles.conversion();
  Object settings(written);
  const std::vector<Value> indices = ends_of(settings["index_range"]);
  const std::vector<Value> fractions = ends_of(settings["key_fraction_range"]);
  const Value target = settings["target"];
  conversion.note(settings["key_fraction_range_rv"],
                  "not carried over: keyway has no runtime variables, so key_fraction_range holds");
  settings.finish();
  Shadow shadow;
  if (!indices.empty()) {
    shadow.first = indices[0].integer(index_range).value_or(0);
    shadow.end = std::min<std::size_t>(indices[1].integer(index_range).value_or(0), servers);
  }
  if (shadow.first >= shadow.end || fractions.empty() || !target ||
      fractions[0].number(0, 1) >= fractions[1].number(0, 1)) {
    conversion.note(written,
                    "left out: as in mcrouter, a shadow mirrors nothing unless it has a target, "
                    "and both index_range and key_fraction_range take something in");
    return std::nullopt;
  }
  shadow.key_range = list({exact_fraction(fractions[0]), exact_fraction(fractions[1])});
  shadow.target = source.handles.one(target).route;
  return shadow;
}

/// `route` is the hashed pool. Keys of the servers that have the same shadows share one route.
Node shadowed(Source& source, Node route, const Hashing& hashing, std::size_t servers) {
  constexpr std::size_t max_shadows = 8;
  const std::vector<Value> written = items_of(source["shadows"]);
  if (written.size() > max_shadows) {
    source["shadows"].reject("at most 8 shadows");
    return {};
  }
  std::vector<Shadow> shadows;
  for (const Value& each : written) {
    if (std::optional<Shadow> shadow = read_shadow(source, each, servers)) {
      shadows.push_back(std::move(*shadow));
    }
  }
  const bool are_whole = std::ranges::all_of(
      shadows, [&](const Shadow& shadow) { return shadow.end - shadow.first == servers; });
  const auto mirrored = [&](std::size_t index) {
    Node result = route;
    for (const Shadow& shadow : shadows) {
      if (shadow.first <= index && index < shadow.end) {
        result = object({{"type", text("shadow")},
                         {"to", std::move(result)},
                         {"copy_to", shadow.target},
                         {"key_range", shadow.key_range}});
      }
    }
    return result;
  };
  if (are_whole) {
    return mirrored(0);
  }
  route = source.handles.share(std::move(route), "hashed");
  for (Shadow& shadow : shadows) {
    shadow.target = source.handles.share(std::move(shadow.target), "mirror");
  }
  std::vector<Node> children;
  for (std::size_t index = 0; index < servers; ++index) {
    const bool is_border = std::ranges::any_of(shadows, [index](const Shadow& shadow) {
      return index == 0 || index == shadow.first || index == shadow.end;
    });
    children.push_back(is_border ? source.handles.share(mirrored(index), "shadowed")
                                 : children.back());
  }
  return hashing.over(std::move(children));
}

/// The hash `Latest` is no hash, but a LatestRoute over the pool's servers.
Node latest_of(Source& source, const Value& function, const std::string& pool) {
  if (source["shadows"]) {
    source["shadows"].fail(R"(keyway cannot mirror single servers under the hash "Latest")");
  }
  const std::string servers = "Pool|" + pool;
  Source latest(source.handles, function, servers);
  return convert_handle("LatestRoute", latest).route;
}

}  // namespace

Handle convert_pool(Source& source) {
  return {.servers_of = pool_of(source, source.value)};
}

Handle convert_pool_route(Source& source) {
  McrouterPools& pools = source.handles.pools();
  const std::string pool = pool_of(source, source["pool"]);
  const std::size_t size = pool.empty() ? 0 : pools.size(pool);
  const WrittenHash hash = read_hash(source["hash"], pool.empty() ? nullptr : pools.weights(pool));
  source.drop({"asynclog", "asynclog_name"}, "missed writes always go in the journal");
  source.drop({"protocol"}, "mcrouter reads the protocol from the pool, and ignores this");
  source.drop({"max_outstanding"}, "keyway bounds the requests in flight by their memory");
  if (const Value policy = source["shadow_policy"]; policy && policy.text() != "default") {
    policy.reject(R"("default")");
  }
  Node route;
  if (size > 1 && hash.function.text() == "Latest") {
    route = latest_of(source, hash.function, pool);
  } else {
    const Hashing hashing(hash, size);
    route = shadowed(source, pool.empty() ? Node{} : pools.hashed(pool, hashing), hashing, size);
  }
  if (source["rates"]) {
    route = limited(source, std::move(route), source["rates"]);
  }
  return {.route = std::move(route)};
}

/// Unlike a PoolRoute, it takes no weights from a pool.
Handle convert_hash(Source& source) {
  McrouterPools& pools = source.handles.pools();
  const WrittenHash hash{source["hash_func"], source["salt"], source["weights"]};
  const Value error_on_empty = source["error_on_empty"];
  std::vector<Handle> handles =
      source.handles.read(source.rest ? source.value : source["children"], source.rest);
  if (handles.size() == 1) {
    const std::string& pool = handles.front().servers_of;
    return pool.empty() ? std::move(handles.front())
                        : Handle{.route = pools.hashed(pool, Hashing(hash, pools.size(pool)))};
  }
  std::vector<Node> children;
  for (Handle& handle : handles) {
    if (handle.servers_of.empty()) {
      children.push_back(std::move(handle.route));
    } else {
      std::ranges::move(pools.servers(handle.servers_of), std::back_inserter(children));
    }
  }
  const Hashing hashing(hash, children.size());
  return {.route = children.empty() ? nothing_to_hash_over(error_on_empty)
                                    : hashing.over(std::move(children))};
}

}  // namespace keyway::importing
