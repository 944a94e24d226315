#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace keyway::simulation {

/// Chooses what a full memcached evicts. That has room for so many items of each size, whatever the
/// other sizes hold, and lets go first of the oldest that nobody has read.
class Evictor {
 public:
  explicit Evictor(std::size_t room) : room_(room) {}

  /// Gives the key that must make way for this one, if any.
  std::optional<std::string> on_stored(const std::string& key, std::size_t value_size);
  void on_read(const std::string& key);
  void on_removed(const std::string& key);

 private:
  struct Item {
    std::string key;
    bool was_read = false;
  };

  std::size_t room_;
  /// By the size of their chunks, the least recently used first.
  std::map<std::size_t, std::vector<Item>> classes_;
};

}  // namespace keyway::simulation
