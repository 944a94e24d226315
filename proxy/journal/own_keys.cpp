#include "proxy/journal/own_keys.hpp"

#include <initializer_list>

#include "common/copy_bytes.hpp"
#include "common/write_decimal.hpp"

namespace keyway::own_keys {
namespace {

std::string_view spell(std::string_view stem, std::initializer_list<std::uint64_t> numbers,
                       Room& room) {
  char* end = copy_bytes(stem, room.data());
  for (const std::uint64_t number : numbers) {
    *end++ = ':';
    end = write_decimal(number, end);
  }
  return {room.data(), end};
}

Key numbered(std::string_view stem, std::initializer_list<std::uint64_t> numbers) {
  Room room{};
  return Key(spell(stem, numbers, room));
}

}  // namespace

Key record() {
  return Key("keyway:2:record");
}

Key mark(const Key& about) {
  return numbered("keyway:2:mark", {about.hash()});
}

std::string_view spell_slot(const Key& about, Room& room) {
  // They take less than half of the 1 MiB that a full memcached has for their size.
  constexpr std::uint64_t slots = 4096;
  return spell("keyway:2:slot", {about.hash() % slots}, room);
}

Key page(std::uint64_t log, std::size_t number) {
  return numbered("keyway:2:page", {log, number});
}

Key lease(std::uint64_t server) {
  return numbered("keyway:2:lease", {server});
}

Key count(std::uint64_t log) {
  return numbered("keyway:2:count", {log});
}

}  // namespace keyway::own_keys
