#include <array>

#include "routing/import/mcrouter_types.hpp"

namespace keyway::importing {
namespace {

std::string pool_of(Source& source, const Value& in_object) {
  McrouterPools& pools = source.handles.pools();
  return source.rest ? pools.find(source.value, *source.rest) : pools.find(in_object);
}

Node shadowed(Source& source, Node route, const Value& shadow) {
  Object settings(shadow);
  std::array<double, 2> range{};
  const Value fractions = settings["key_fraction_range"].required();
  if (const std::vector<Value> ends = fractions.items(); ends.size() == 2) {
    range[0] = ends[0].number(0, 1).value_or(0);
    range[1] = ends[1].number(range[0], 1).value_or(0);
  } else if (!ends.empty()) {
    fractions.reject("two numbers");
  }
  Conversion& conversion = source.handles.conversion();
  conversion.note(fractions, "the same share of keys is mirrored, but not the same keys");
  conversion.note(settings["index_range"], "not carried over: every server's keys are mirrored");
  Node mirrored = object({{"type", text("shadow")}});
  add(mirrored, "to", std::move(route));
  add(mirrored, "copy_to", source.handles.one(settings["target"]).route);
  add(mirrored, "fraction", number(range[1] - range[0]));
  settings.finish();
  return mirrored;
}

}  // namespace

Handle convert_pool(Source& source) {
  return {.servers_of = pool_of(source, source.value)};
}

Handle convert_pool_route(Source& source) {
  constexpr std::size_t max_shadows = 8;
  const std::string pool = pool_of(source, source["pool"]);
  Node route = pool.empty() ? Node{} : source.handles.pools().hashed(pool);
  require_ch3(source["hash"]);
  source.drop({"asynclog"}, "missed writes always go in the journal");
  const std::vector<Value> shadows = items_of(source["shadows"]);
  if (shadows.size() > max_shadows) {
    source["shadows"].reject("at most 8 shadows");
    return {};
  }
  for (const Value& shadow : shadows) {
    route = shadowed(source, std::move(route), shadow);
  }
  if (source["rates"]) {
    route = limited(source, std::move(route), source["rates"]);
  }
  return {.route = std::move(route)};
}

Handle convert_hash(Source& source) {
  require_ch3(source["hash_func"]);
  require_ch3(source["salt"]);
  require_ch3(source["weights"]);
  std::vector<Handle> children =
      source.handles.read(source.rest ? source.value : source["children"], source.rest);
  if (children.size() != 1) {
    source.value.fail(
        "keyway hashes only over the servers of one pool; put them in one, in this order, and use "
        "PoolRoute");
    return {};
  }
  const std::string& pool = children.front().servers_of;
  return pool.empty() ? std::move(children.front())
                      : Handle{.route = source.handles.pools().hashed(pool)};
}

}  // namespace keyway::importing
