#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "routing/import/conversion.hpp"

namespace keyway::importing {

/// What a file says of a hash. Any of these may be absent.
struct WrittenHash {
  Value function;
  Value salt;
  Value weights;
  /// If the pool has weights, they stand in for those, and the function is WeightedCh3 by default.
  const std::vector<Value>* pool_weights = nullptr;
};

/// One way to hash over a number of servers or handles.
class Hashing {
 public:
  Hashing(const WrittenHash& written, std::size_t count);

  /// Adds the settings of a pool or a `hash` route.
  void describe(Node& target) const;
  /// What to put after a pool's name. It is empty for plain Ch3, and depends on nothing but the
  /// hash, so that files which differ otherwise give the pool the same name.
  std::string suffix() const;
  /// A route that hashes over `children`.
  Node over(std::vector<Node> children) const;

 private:
  bool is_crc32_ = false;
  std::string salt_;
  std::vector<Node> weights_;
};

/// A number from 0 to 1, with all the digits that it was written with.
Node exact_fraction(const Value& value);

}  // namespace keyway::importing
