#include "routing/chunks/index.hpp"

#include <algorithm>
#include <array>
#include <charconv>

#include "common/protocol/tokens.hpp"

namespace keyway::chunks {
namespace {

constexpr std::string_view magic = "\x89keyway:chunks ";
constexpr std::uint64_t format_version = 1;
constexpr std::size_t smallest_piece = 1024;
constexpr std::size_t largest_size = std::size_t{1} << 31U;

/// Room for an index, or for the key of a piece.
using Buffer = std::array<char, 192>;

/// `lead`, and then the numbers with `separator` between them.
std::string_view write_numbers(Buffer& buffer, std::string_view lead,
                               std::initializer_list<std::uint64_t> numbers, char separator) {
  char* end = std::ranges::copy(lead, buffer.data()).out;
  for (const std::uint64_t number : numbers) {
    end = std::to_chars(end, buffer.data() + buffer.size() - 1, number).ptr;
    *end++ = separator;
  }
  return {buffer.data(), end - 1};
}

}  // namespace

bool begins_like_index(std::string_view value) {
  return value.starts_with(magic);
}

bool is_later_format(std::string_view value) {
  return begins_like_index(value) &&
         parse_number<std::uint64_t>(Tokens(value.substr(magic.size())).next()) > format_version;
}

std::optional<Index> Index::parse(const Key& key, std::string_view bytes) {
  if (!begins_like_index(bytes)) {
    return std::nullopt;
  }
  Tokens words(bytes.substr(magic.size()));
  const auto number = [&words] { return parse_number<std::uint64_t>(words.next()).value_or(0); };
  words.next();
  words.next();
  const Index index{{number(), number()}, number(), number(), number()};
  // This checks the first two, the version and the key's hash, as well as the spelling.
  const bool is_valid = index.size <= largest_size && index.piece_size >= smallest_piece &&
                        index.piece_size <= largest_size && index.text(key).view() == bytes;
  return is_valid ? std::optional(index) : std::nullopt;
}

Blob Index::text(const Key& key) const {
  Buffer buffer{};
  return Blob(write_numbers(
      buffer, magic,
      {format_version, key.hash(), id.process, id.serial, size, piece_size, checksum}, ' '));
}

Key Index::key_of(std::size_t piece) const {
  Buffer buffer{};
  return Key(write_numbers(buffer, "keyway:1:chunk:", {id.process, id.serial, piece}, ':'));
}

}  // namespace keyway::chunks
