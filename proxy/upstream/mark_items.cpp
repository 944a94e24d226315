#include "proxy/upstream/mark_items.hpp"

#include "common/protocol/server/command_lines.hpp"
#include "common/protocol/tokens.hpp"
#include "proxy/journal/own_keys.hpp"
#include "routing/core/delayed_flushes.hpp"

namespace keyway::mark_items {
namespace {

/// The item's flags, which say whose mark it is.
std::uint32_t tag_of(const Key& about) {
  return static_cast<std::uint32_t>(about.hash() >> 33U);
}

}  // namespace

void write(Place place, const Key& about, MarkId id, OutputQueue& output) {
  const auto write_to = [&](std::string_view key) {
    server_wire::write_bare_store(key, tag_of(about), static_cast<std::uint64_t>(id), life, output);
  };
  own_keys::Room room{};
  place == Place::slot ? write_to(own_keys::spell_slot(about, room))
                       : write_to(own_keys::mark(about).view());
}

Request read(Place place, const Key& about) {
  own_keys::Room room{};
  return {
      .want = {.value = true, .flags = true, .ttl = true},
      .key = place == Place::slot ? Key(own_keys::spell_slot(about, room)) : own_keys::mark(about)};
}

bool is_of_other(const Reply& reply, const Key& about) {
  return reply.ok() && reply.flags != tag_of(about);
}

/// A mark is not heeded in its last seconds, when its twin on another server may have expired.
Mark mark_in(const Reply& reply, const Key& about) {
  if (!reply.ok()) {
    return {.fresh = reply.status != Status::not_found};
  }
  const MarkId id{parse_number<std::uint64_t>(reply.value.view()).value_or(0)};
  if (is_of_other(reply, about)) {
    const bool is_recent = !reply.ttl || *reply.ttl > life - server_clock_margin;
    return {.crowded_by = is_recent ? id : MarkId::none, .is_slot_taken = true};
  }
  return {.id = id, .fresh = !reply.ttl || *reply.ttl > server_clock_margin};
}

}  // namespace keyway::mark_items
