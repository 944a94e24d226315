#include "proxy/sharing/page.hpp"

#include <algorithm>

#include "common/protocol/tokens.hpp"

namespace keyway::sharing {
namespace {

constexpr unsigned in_doubt_bit = 1;
constexpr unsigned everywhere_bit = 2;

/// The number up to the next space, which is taken off too.
std::optional<std::size_t> take_number(std::string_view& text) {
  const std::string_view word = text.substr(0, text.find(' '));
  text.remove_prefix(std::min(text.size(), word.size() + 1));
  return parse_number<std::size_t>(word);
}

}  // namespace

std::string note_text(const Note& note) {
  const unsigned flags =
      (note.in_doubt ? in_doubt_bit : 0) | (note.everywhere ? everywhere_bit : 0);
  return std::to_string(flags) + " " + std::to_string(note.key.size()) + " " + note.key + " ";
}

std::optional<std::vector<Note>> read_page(std::string_view text) {
  std::vector<Note> notes;
  while (!text.empty()) {
    const std::optional<std::size_t> flags = take_number(text);
    const std::size_t size = take_number(text).value_or(0);
    if (!flags || size == 0 || size > Key::max_size || size >= text.size() || text[size] != ' ') {
      return std::nullopt;
    }
    notes.push_back({.in_doubt = (*flags & in_doubt_bit) != 0,
                     .everywhere = (*flags & everywhere_bit) != 0,
                     .key = std::string(text.substr(0, size))});
    text.remove_prefix(size + 1);
  }
  return notes;
}

}  // namespace keyway::sharing
