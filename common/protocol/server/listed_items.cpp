#include "common/protocol/server/listed_items.hpp"

#include <algorithm>
#include <array>

#include "common/protocol/percent.hpp"
#include "common/protocol/tokens.hpp"

namespace keyway::server_wire {
namespace {

std::optional<Key> unescape(std::string_view text) {
  std::array<char, Key::max_size> bytes{};
  std::size_t size = 0;
  for (; !text.empty() && size < bytes.size(); ++size) {
    const std::optional<char> escaped = percent::escaped_byte(text);
    if (!escaped && text.front() == '%') {
      return std::nullopt;
    }
    bytes[size] = escaped.value_or(text.front());
    text.remove_prefix(escaped ? percent::escape_size : 1);
  }
  return text.empty() && size != 0 ? std::optional(Key({bytes.data(), size})) : std::nullopt;
}

}  // namespace

std::optional<ListedItem> read_metadump_line(std::string_view line) {
  constexpr std::string_view start = "key=";
  if (!line.starts_with(start)) {
    return std::nullopt;
  }
  Tokens fields(line);
  const std::optional<Key> key = unescape(fields.next().substr(start.size()));
  if (!key) {
    return std::nullopt;
  }
  ListedItem item{.key = *key};
  while (!fields.done()) {
    const std::string_view field = fields.next();
    const std::string_view name = field.substr(0, field.find('='));
    const std::string_view value = field.substr(std::min(field.size(), name.size() + 1));
    if (name == "exp") {
      item.expires = std::max<std::int64_t>(parse_number<std::int64_t>(value).value_or(0), 0);
    } else if (name == "la") {
      item.last_access = parse_number<std::int64_t>(value).value_or(0);
    } else if (name == "cas") {
      item.cas = parse_number<std::uint64_t>(value).value_or(0);
    } else if (name == "fetch") {
      item.fetched = value == "yes";
    } else if (name == "size") {
      item.footprint = parse_number<std::uint32_t>(value).value_or(0);
    } else if (name == "flags") {
      item.flags = parse_number<std::uint32_t>(value);
    }
  }
  return item;
}

std::optional<ListedItem> read_cachedump_line(std::string_view line) {
  constexpr std::string_view start = "ITEM ";
  // A key from a binary client may hold spaces.
  const std::size_t key_end = line.rfind(" [");
  if (!line.starts_with(start) || key_end <= start.size() ||
      key_end > start.size() + Key::max_size) {
    return std::nullopt;
  }
  Tokens words(line.substr(key_end + 2));
  const auto size = parse_number<std::uint32_t>(words.next());
  words.next();
  const auto expires = parse_number<std::int64_t>(words.next());
  if (!size || !expires) {
    return std::nullopt;
  }
  const Key key(line.substr(start.size(), key_end - start.size()));
  return ListedItem{.key = key,
                    .expires = *expires,
                    .footprint = footprint_of(key.size(), *size, 0),
                    .value_size = size};
}

}  // namespace keyway::server_wire
