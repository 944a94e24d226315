#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <span>

#include "common/protocol/key.hpp"
#include "routing/config/config.hpp"

namespace keyway {

/// Which server of a pool has a key. Servers are indices into the pool's list, which must not be
/// empty. All workers share one, and asking it neither allocates nor locks.
class Placement {
 public:
  explicit Placement(const config::Pool& pool);
  ~Placement();

  std::size_t owner(const Key& key) const;

  /// The server that takes the key when those in `passed`, the owner among them, cannot. Each key
  /// has one fixed order of stand-ins, and one server's keys spread over all the others.
  std::optional<std::size_t> stand_in(const Key& key, std::span<const std::size_t> passed) const;

 private:
  struct Parts;
  std::unique_ptr<const Parts> parts_;
};

/// Whether all that decides where keys go, while the servers are up, is the same in both.
bool place_alike(const config::Pool& one, const config::Pool& other);

}  // namespace keyway
