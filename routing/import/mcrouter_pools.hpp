#pragma once

#include <map>
#include <string>
#include <vector>

#include "routing/import/conversion.hpp"

namespace keyway::importing {

/// mcrouter's pools, converted as routes come to use them. A pool is used in two ways: hashed, or
/// as a list of servers, each of which becomes a pool of its own.
class McrouterPools {
 public:
  McrouterPools(Conversion& conversion, const Value& pools);

  /// The name of the pool that `pool`, a name or a definition, stands for. Empty on an error.
  std::string find(const Value& pool);
  std::string find(const Value& at, std::string_view name);

  /// Both give routes, for a name that `find` gave.
  Node hashed(const std::string& name);
  std::vector<Node> servers(const std::string& name);

  /// keyway's `pools`. Notes those that were never used.
  Node finish();

 private:
  /// By key, with what is inherited.
  using Settings = std::map<std::string_view, Value>;

  struct Pool {
    Value written;
    std::optional<Settings> settings;
    std::vector<Node> addresses;
    std::optional<Node> hashed;
    std::vector<Node> servers;
    bool is_used = false;
  };

  /// Null on a cycle or too long a chain.
  const Settings* settings_of(Pool& pool, std::size_t depth);
  Pool& use(const std::string& name);
  Node emit(const Pool& pool, const std::string& wanted, Node converted);

  Conversion& conversion_;
  std::map<std::string, Pool, std::less<>> pools_;
  Node converted_ = object();
};

/// Refuses any `hash` but plain Ch3.
void require_ch3(const Value& hash);

}  // namespace keyway::importing
