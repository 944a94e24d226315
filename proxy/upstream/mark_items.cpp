#include "proxy/upstream/mark_items.hpp"

#include "common/protocol/server/command_lines.hpp"
#include "common/protocol/tokens.hpp"
#include "proxy/journal/own_keys.hpp"
#include "routing/core/delayed_flushes.hpp"

namespace keyway::mark_items {

void write(const Key& about, MarkId id, OutputQueue& output) {
  own_keys::Room room{};
  server_wire::write_bare_store(own_keys::spell_mark(about, room), static_cast<std::uint64_t>(id),
                                life, output);
}

Request read(const Key& about) {
  return {.want = {.value = true, .ttl = true}, .key = own_keys::mark(about)};
}

/// A mark is not heeded in its last seconds, when its twin on another server may have expired.
Mark mark_in(const Reply& reply) {
  if (!reply.ok()) {
    return {.fresh = reply.status != Status::not_found};
  }
  return {MarkId{parse_number<std::uint64_t>(reply.value.view()).value_or(0)},
          !reply.ttl || *reply.ttl > server_clock_margin};
}

}  // namespace keyway::mark_items
