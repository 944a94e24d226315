#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "proxy/journal/note_outbox.hpp"

namespace keyway::sharing {

using Note = NoteOutbox::Note;

/// A page is such texts, one after another.
std::string note_text(const Note& note);
/// Nothing if it is damaged.
std::optional<std::vector<Note>> read_page(std::string_view text);

}  // namespace keyway::sharing
