#pragma once

#include "common/buffer/output_queue.hpp"
#include "common/protocol/reply.hpp"
#include "common/protocol/request.hpp"

/// How the mark of a key is stored on a server. See Marks.
namespace keyway::mark_items {

inline constexpr std::chrono::seconds life{6};

enum class Place : std::uint8_t { slot, own_item };

/// Leaves the mark. `read_bare_store` takes the answer.
void write(Place place, const Key& about, MarkId id, OutputQueue& output);
Request read(Place place, const Key& about);
/// From the reply to that.
Mark mark_in(const Reply& reply, const Key& about);
/// Whether a slot has another key's, so that the key's own item is to be read too.
bool is_of_other(const Reply& reply, const Key& about);

}  // namespace keyway::mark_items
