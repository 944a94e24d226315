#pragma once

#include <initializer_list>
#include <optional>
#include <string_view>
#include <vector>

#include "routing/import/mcrouter_handles.hpp"

namespace keyway::importing {

/// One handle as written: an object, or a string, of which `rest` follows the type and `|`.
class Source {
 public:
  Source(McrouterHandles& all, const Value& written, std::optional<std::string_view> after_type);

  /// `key` is a literal. A string has no keys.
  Value operator[](std::string_view key) { return object_[key]; }
  /// The route of a child that is required.
  Node child(std::string_view key) { return handles.one(object_[key]).route; }

  void note(std::string_view difference) { handles.conversion().note(value, difference); }
  /// Notes each of these keys that is there.
  void drop(std::initializer_list<std::string_view> keys, std::string_view instead);

  /// Refuses the keys that were never asked for.
  void finish() const { object_.finish(); }

  McrouterHandles& handles;
  Value value;
  std::optional<std::string_view> rest;

 private:
  Object object_;
};

/// The items of a list that may be empty.
std::vector<Value> items_of(const Value& value);

Handle convert_handle(std::string_view type, Source& source);

/// `target` behind a budget for each kind of command, as `gets_rate` and `gets_burst`.
Node limited(Source& source, Node target, const Value& rates);

/// A TTL.
Node seconds(const Value& value, std::int64_t if_absent);

/// In mcrouter_groups.cpp.
Handle convert_failover(Source& source);
Handle convert_failover_with_exptime(Source& source);
Handle convert_miss_failover(Source& source);
Handle convert_any_one(Source& source);
Handle convert_all_sync(Source& source);
Handle convert_all_majority(Source& source);
Handle convert_all_fastest(Source& source);
Handle convert_all_initial(Source& source);
Handle convert_all_async(Source& source);
/// For a warm-up that reads one of some children, and fills that from the others: nothing unless
/// `warm` searches children that include all of `cold`'s.
std::optional<Handle> as_repairing_replicas(const Handle& cold, const Handle& warm);
/// A replicate route over the children of `replicas` that reads as `reader` does.
Node replicate_of(const Group& replicas, Group::Writes writes, const Group& reader);

/// In mcrouter_hashing.cpp.
Handle convert_pool(Source& source);
Handle convert_pool_route(Source& source);
Handle convert_hash(Source& source);

/// In mcrouter_selectors.cpp.
Handle convert_prefix_selector(Source& source);
Handle convert_operation_selector(Source& source);

}  // namespace keyway::importing
