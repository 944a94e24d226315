#pragma once

#include <cstdint>

#include "common/buffer/blob.hpp"
#include "common/store/item.hpp"

namespace keyway::store {

/// Whether memcached would keep the item in several chunks. It does no arithmetic on those.
bool is_chunked_in_memcached(const Item& item);

/// What follows the key in the answer to `me`. The class and size are those that memcached would
/// give the item with its default settings.
Blob describe(const Item& item, std::uint64_t cas, Second now);

}  // namespace keyway::store
