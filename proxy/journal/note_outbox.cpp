#include "proxy/journal/note_outbox.hpp"

#include <utility>

namespace keyway {

void NoteOutbox::on_news(std::function<void()> wake) {
  const std::scoped_lock guard(table_.mutex);
  wake_ = std::move(wake);
}

void NoteOutbox::notify() const {
  const std::scoped_lock guard(table_.mutex);
  wake();
}

void NoteOutbox::share(ServerJournal& server, std::string_view key, bool everywhere) {
  if (!wake_) {
    return;
  }
  Note note{.everywhere = everywhere, .key = std::string(key)};
  if (const auto found = server.entries_.find(key); found != server.entries_.end()) {
    ServerJournal::Entry& entry = found->second;
    entry.round = filling_ & ((Round{1} << 40U) - 1);
    entry.unshared = false;
    note.in_doubt = entry.fences != 0;
  } else {
    server.has_dropped_notes_ = true;
  }
  barrier_.expect(filling_);
  if (notes_.empty()) {
    wake_();
  }
  notes_[server.member_].push_back(std::move(note));
}

NoteOutbox::Batch NoteOutbox::take() {
  const std::scoped_lock guard(table_.mutex);
  return notes_.empty() ? Batch{} : Batch{filling_++, std::exchange(notes_, {})};
}

void NoteOutbox::replayed(ServerJournal& server, Round round) {
  const std::scoped_lock guard(table_.mutex);
  for (auto each = server.entries_.begin(); each != server.entries_.end();) {
    ServerJournal::Entry& entry = each->second;
    if (entry.round != 0 && entry.round <= round) {
      entry.round = 0;
      // A write in doubt may run after that replay, so this process deletes the key once more.
      entry.owed = entry.owed && entry.was_fenced;
      if (!entry.owed && !entry.deleting) {
        table_.record({JournalRecord::Kind::no_longer_owed, server.address_, each->first});
      }
    }
    each = table_.erase_if_clear(server, each);
  }
}

void NoteOutbox::all_replayed(ServerJournal& server) {
  const std::scoped_lock guard(table_.mutex);
  if (!notes_.contains(server.member_)) {
    server.has_dropped_notes_ = false;
  }
}

std::vector<NoteOutbox::Note> NoteOutbox::shared_notes(const ServerJournal& server) const {
  const std::scoped_lock guard(table_.mutex);
  std::vector<Note> notes;
  for (const auto& [key, entry] : server.entries_) {
    if (entry.round != 0) {
      notes.push_back({entry.fences != 0, entry.everywhere, key});
    }
  }
  return notes;
}

void NoteOutbox::recall(ServerJournal& server, Round first, Round last) {
  const std::scoped_lock guard(table_.mutex);
  take_back(server, first, last);
}

void NoteOutbox::take_back(ServerJournal& server, Round first, Round last) {
  for (auto& [key, entry] : server.entries_) {
    if (entry.round >= first && entry.round <= last) {
      entry.round = 0;
      entry.unshared = server.has_unshared_ = true;
    }
  }
  if (server.has_dropped_notes()) {
    server.has_lost_notes_ = true;
  }
}

void NoteOutbox::share_again(ServerJournal& server) {
  const std::scoped_lock guard(table_.mutex);
  server.has_unshared_ = false;
  for (auto& [key, entry] : server.entries_) {
    if (entry.unshared && entry.owed) {
      share(server, key, entry.everywhere);
    }
  }
}

void NoteOutbox::wake() const {
  if (wake_) {
    wake_();
  }
}

}  // namespace keyway
