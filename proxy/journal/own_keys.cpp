#include "proxy/journal/own_keys.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <initializer_list>

namespace keyway::own_keys {
namespace {

Key numbered(std::string_view stem, std::initializer_list<std::uint64_t> numbers) {
  std::array<char, 64> bytes{};
  char* end = std::ranges::copy(stem, bytes.data()).out;
  for (const std::uint64_t number : numbers) {
    *end++ = ':';
    end = std::to_chars(end, bytes.data() + bytes.size(), number).ptr;
  }
  return Key({bytes.data(), end});
}

}  // namespace

Key board() {
  return Key("keyway:board");
}

Key mark(const Key& about) {
  return numbered("keyway:1:mark", {about.hash()});
}

Key page(std::uint64_t log, std::uint32_t number) {
  return numbered("keyway:1:page", {log, number});
}

Key lease(std::uint64_t server) {
  return numbered("keyway:1:lease", {server});
}

Key receipt(std::uint64_t done) {
  return numbered("keyway:1:done", {done});
}

}  // namespace keyway::own_keys
