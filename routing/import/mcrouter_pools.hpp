#pragma once

#include <functional>
#include <map>
#include <string>
#include <variant>
#include <vector>

#include "routing/import/mcrouter_hashes.hpp"
#include "routing/import/mcrouter_servers.hpp"

namespace keyway::importing {

/// mcrouter's pools, converted as routes come to use them. Each way to hash one becomes a pool. So
/// does each of its servers, if it is used as a list.
class McrouterPools {
 public:
  McrouterPools(Conversion& conversion, const Value& pools);

  /// A pool may list a handle in place of a server. `read` gives the name of its route.
  void read_handles_with(std::function<Node(const Value&)> read) { read_handle_ = std::move(read); }

  /// The name of the pool that `pool`, a name or a definition, stands for. Empty on an error.
  std::string find(const Value& pool);
  std::string find(const Value& at, std::string_view name);

  // The rest take a name that `find` gave.

  std::size_t size(const std::string& name) { return use(name).members.size(); }
  /// Null if it has none.
  const std::vector<Value>* weights(const std::string& name);
  /// Both give routes.
  Node hashed(const std::string& name, const Hashing& hashing);
  std::vector<Node> servers(const std::string& name);

  /// keyway's `pools`. Notes those that were never used.
  Node finish();

 private:
  struct Pool {
    Value written;
    /// It is defined where a handle uses it.
    bool is_inline = false;
    std::optional<PoolSettings> settings;
    /// Servers, and the routes of handles.
    std::vector<std::variant<AccessPoint, Node>> members;
    std::vector<Value> weights;
    /// By the description of the hash.
    std::map<std::string, Node> hashed;
    std::vector<Node> servers;
    bool is_used = false;
    bool is_open = false;
  };

  /// Null on a cycle or too long a chain.
  const PoolSettings* settings_of(Pool& pool, std::size_t depth);
  Pool& use(const std::string& name);
  /// Its servers, if one pool of keyway's can have them all.
  static std::optional<std::vector<AccessPoint>> as_one_pool(const Pool& pool);
  Node emit(const Pool& pool, const std::string& wanted, Node converted, bool uses_tls);

  Conversion& conversion_;
  std::function<Node(const Value&)> read_handle_;
  std::map<std::string, Pool, std::less<>> pools_;
  Node converted_ = object();
};

/// What mcrouter makes of a hash over nothing.
Node nothing_to_hash_over(const Value& error_on_empty);

}  // namespace keyway::importing
