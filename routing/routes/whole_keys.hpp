#pragma once

#include "routing/core/route.hpp"

namespace keyway {

/// For a pool with `keep_routing_prefix`: gives it keys with the prefix that was taken off them.
Route::Ptr with_whole_keys(const Route::Ptr& pool);

}  // namespace keyway
