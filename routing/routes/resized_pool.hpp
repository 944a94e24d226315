#pragma once

#include <memory>
#include <vector>

#include "routing/placement/former_layout.hpp"
#include "routing/routes/pool.hpp"

namespace keyway {

/// A FormerLayout as one worker sees it.
struct FormerServers {
  std::shared_ptr<FormerLayout> layout;
  /// In the layout's order. Null for one that is of no use.
  std::vector<std::shared_ptr<Backend>> backends;
};

/// A pool whose servers have changed lately. A miss is filled from the key's former servers, and a
/// write deletes it there. To the routes above, the key is still in one place.
///
/// If the pool is `shared`, marks keep the copies from undoing the deletes of other processes.
Route::Ptr make_resized_pool(const std::shared_ptr<PoolRoute>& pool,
                             const std::vector<FormerServers>& formers, bool shared);

}  // namespace keyway
