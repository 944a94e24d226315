#include "proxy/journal/note_outbox.hpp"

#include <utility>

namespace keyway {

void NoteOutbox::on_news(std::function<void()> wake) {
  const std::scoped_lock guard(table_.mutex);
  wake_ = std::move(wake);
}

void NoteOutbox::share_stand_in(ServerJournal& server, std::string_view key, ServerId owner) {
  const std::scoped_lock guard(table_.mutex);
  const auto found = table_.servers.find(owner);
  if (server.shared() && found != table_.servers.end() && found->second->shared()) {
    post({.server = found->second->member_, .holder = server.member_, .key = std::string(key)});
  }
}

void NoteOutbox::share(ServerJournal& server, std::string_view key) {
  Note note{.server = server.member_, .key = std::string(key)};
  if (const auto found = server.entries_.find(key); found != server.entries_.end()) {
    ServerJournal::Entry& entry = found->second;
    entry.round = filling_ & ((Round{1} << 40U) - 1);
    entry.unshared = false;
    note.in_doubt = entry.fences != 0;
  }
  post(std::move(note));
}

void NoteOutbox::post(Note note) {
  if (!wake_) {
    return;
  }
  barrier_.expect(filling_);
  notes_.push_back(std::move(note));
  if (notes_.size() == 1) {
    wake_();
  }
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

void NoteOutbox::recall(ServerJournal& server, Round first, Round last) {
  const std::scoped_lock guard(table_.mutex);
  take_back(server, first, last);
}

void NoteOutbox::take_back(ServerJournal& server, Round first, Round last) {
  for (auto& [key, entry] : server.entries_) {
    if (entry.round >= first && entry.round <= last) {
      entry.round = 0;
      entry.unshared = true;
    }
  }
}

void NoteOutbox::share_again(ServerJournal& server) {
  const std::scoped_lock guard(table_.mutex);
  for (auto& [key, entry] : server.entries_) {
    if (entry.unshared && entry.owed) {
      share(server, key);
    }
  }
}

void NoteOutbox::wake() const {
  if (wake_) {
    wake_();
  }
}

}  // namespace keyway
