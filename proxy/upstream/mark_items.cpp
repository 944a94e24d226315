#include "proxy/upstream/mark_items.hpp"

#include <array>
#include <charconv>

#include "common/protocol/tokens.hpp"
#include "proxy/journal/own_keys.hpp"
#include "routing/core/delayed_flushes.hpp"

namespace keyway::mark_items {

void make_store(Request& store, const Key& about, MarkId id) {
  constexpr Expiry life{6};
  std::array<char, 20> digits{};
  const auto number = static_cast<std::uint64_t>(id);
  const char* end = std::to_chars(digits.data(), digits.data() + digits.size(), number).ptr;
  store.command = Command::set;
  store.expiry = life;
  store.value = Blob({digits.data(), end});
  store.key = own_keys::mark(about);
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
