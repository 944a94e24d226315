#pragma once

#include <cstddef>
#include <optional>

#include "common/buffer/blob.hpp"
#include "common/store/item.hpp"
#include "common/store/page_pool.hpp"

/// Large values go from the store's pages straight to a socket. Both functions need the lock of
/// the item's shard, and the end of a loan does not.
namespace keyway::store {

/// The item's value, on loan. Nothing if it is better copied, or too much is lent already.
std::optional<Blob> lend(PagePool& pool, const Item& item);

/// If so, its value must not be changed in place. A neighbour's loan may count as the item's.
bool may_be_lent(const PagePool& pool, const Item& item);

}  // namespace keyway::store
