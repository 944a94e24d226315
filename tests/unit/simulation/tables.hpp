#pragma once

#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "tests/unit/simulation/judge.hpp"

namespace keyway::simulation {

/// A random routing table, of any types at any depth, and what it means to clients. `check` may
/// well refuse it.
class Table {
 public:
  enum class Shape : std::uint8_t {
    any,
    /// Of meta pools only, and with the local store only as a near tier.
    for_fleet,
    /// One `replicate` route, which is to lose nothing while only its first server fails.
    one_replicate,
  };

  Table(Timeline& timeline, Shape shape);

  /// With `resized`, each pool of several servers lacks its last.
  std::string json(bool resized = false) const;
  std::size_t servers() const { return servers_; }
  const std::set<std::string>& types() const { return types_; }
  const Terms& terms() const { return terms_; }

  /// One of the spellings that the table gives a meaning. `items` numbers the key's items.
  Address spell(const std::string& key, bool is_write, std::map<std::string, std::size_t>& items);

 private:
  struct Node;
  using Ptr = std::shared_ptr<Node>;

  /// How a route leads a key to its items.
  enum class Way : std::uint8_t { first_child, by_prefix, by_region, rewritten };

  struct Node {
    /// Every route has a name, so that any can be used twice.
    std::string name;
    Way way = Way::first_child;
    std::vector<Ptr> children;
    std::string strip;
    std::string add;
    /// It, or a route under it, takes several spellings for one key.
    bool merges = false;
    /// It ends in a pool or the store, and so its keys mean something.
    bool has_place = true;
  };
  struct Pool {
    std::string name;
    std::size_t first_port;
    std::size_t size;
    std::string settings;
  };

  std::string pick(const std::vector<std::string>& choices);
  Ptr pool(std::size_t size);
  Ptr typed(const std::string& type, const std::string& settings, std::vector<Ptr> children);
  Ptr route(int depth);
  std::vector<Ptr> several(int depth);
  std::vector<Ptr> for_different_keys(int depth);
  Ptr beside(const Ptr& other, int depth);

  Ptr prefix(int depth);
  Ptr operation(int depth);
  Ptr routing_prefix(int depth);
  Ptr hash(int depth);
  Ptr failover(int depth);
  Ptr replicate(int depth);
  Ptr hot(int depth);
  Ptr warmup(int depth);
  Ptr migrate(int depth);
  Ptr shadow(int depth);
  Ptr rewrite(int depth);
  Ptr chunk(int depth);
  Ptr rate_limit(int depth);
  Ptr null(int depth);
  Ptr error(int depth);

  static void find_items(const Node& node, std::string key, std::vector<std::string>& items);

  Timeline& timeline_;
  Shape shape_;
  std::vector<Pool> pools_;
  std::string routes_;
  std::size_t servers_ = 0;
  std::size_t named_ = 0;
  std::set<std::string> types_;
  Terms terms_;
  bool has_store_ = false;
  bool strips_ = false;
  /// A route that other keys use, and that may take the place of the next pool.
  Ptr reusable_;
  Ptr root_;
};

}  // namespace keyway::simulation
