#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "routing/import/mcrouter_pools.hpp"

namespace keyway::importing {

/// What a handle with a list of children was, for an OperationSelectorRoute to see.
struct Group {
  /// Whether a write goes to one child, or else whom it waits for, from the fewest to the most.
  enum class Writes : std::uint8_t { one, unawaited, first, majority, all };
  enum class Reads : std::uint8_t { first, until_hit, spread, fastest };

  std::optional<std::size_t> index_of(const Node& route) const;

  Writes writes = Writes::one;
  Reads reads = Reads::first;
  /// After a miss a read asks the other children, and copies the item.
  bool repairs = false;
  std::vector<Node> children;
  /// The same, each on one line.
  std::vector<std::string> lines;
};

/// One of mcrouter's route handles, converted. After an error it is empty.
struct Handle {
  Node route;
  std::shared_ptr<const Group> group;
  /// If not empty, this is no route but `Pool|name`, which stands for each of its servers.
  std::string servers_of;
};

/// Reads handles in each of their forms, and keeps those that have names. mcrouter_types.cpp has
/// what each type becomes.
class McrouterHandles {
 public:
  /// `named` is `named_handles`.
  McrouterHandles(Conversion& conversion, McrouterPools& pools, const Value& named);

  Conversion& conversion() { return conversion_; }
  McrouterPools& pools() { return pools_; }

  /// Reads a handle or a list of them. `rest` is the part of a string that follows a type and `|`.
  std::vector<Handle> read(const Value& value, std::optional<std::string_view> rest = {});
  /// The same as routes, with one for each server of a `Pool|name`.
  std::vector<Node> routes(const Value& value, std::optional<std::string_view> rest = {});
  /// For a place that takes exactly one.
  Handle one(const Value& value);

  /// A name for `route`, so that it can be used in several places.
  Node share(Node route, std::string_view wanted);
  /// What `route` stands for, if it is such a name, or else itself.
  const Node& definition(const Node& route) const;

  /// keyway's `routes`: those that `root` reaches. Notes the handles that were never used.
  Node finish(const Node& root);

 private:
  struct Named {
    Value written;
    std::optional<std::vector<Handle>> handles;
    bool is_open = false;
  };

  std::vector<Handle> read_form(const Value& value, std::optional<std::string_view> rest);
  std::vector<Handle> read_string(const Value& value, std::string_view written);
  std::vector<Handle> read_object(const Value& value);
  std::vector<Handle> read_named(const Value& at, const std::string& name);

  Conversion& conversion_;
  McrouterPools& pools_;
  std::map<std::string, Named, std::less<>> named_;
  std::map<std::string, Node> shared_;
  std::size_t depth_ = 0;
};

}  // namespace keyway::importing
