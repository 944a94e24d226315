#pragma once

#include "common/buffer/output_queue.hpp"
#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"

/// How the mark of a key is stored on a server. See Marks.
namespace keyway::mark_items {

inline constexpr std::chrono::seconds life{6};

/// Leaves the mark. `read_bare_store` takes the answer.
void write(const Key& about, MarkId id, OutputQueue& output);
Request read(const Key& about);
/// From the reply to that.
Mark mark_in(const Reply& reply);

}  // namespace keyway::mark_items
