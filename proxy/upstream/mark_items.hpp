#pragma once

#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"

/// How the mark of a key is stored on a server. See Marks.
namespace keyway::mark_items {

/// Makes `store` the request that leaves the mark. It may be one that was used for another.
void make_store(Request& store, const Key& about, MarkId id);
Request read(const Key& about);
/// From the reply to that.
Mark mark_in(const Reply& reply);

}  // namespace keyway::mark_items
