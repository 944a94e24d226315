// The journal's side of sharing its notes with other processes.

#include <algorithm>

#include "proxy/journal/journal.hpp"
#include "proxy/journal/journal_file.hpp"

namespace keyway {

void Journal::on_news(std::function<void()> wake) {
  const std::scoped_lock guard(mutex_);
  wake_ = std::move(wake);
}

void Journal::enrol(ServerJournal& server, MemberId member) {
  const std::scoped_lock guard(mutex_);
  if (server.member_.exchange(member) != member) {
    ++server.doubts_;
  }
}

void Journal::withdraw(ServerJournal& server) {
  const std::scoped_lock guard(mutex_);
  server.member_ = MemberId::none;
  server.hold_is_shared_ = false;
  take_back(server, 1, filling_);
  vouch(server, server.doubts());
}

void Journal::doubt(ServerJournal& server) {
  const std::scoped_lock guard(mutex_);
  raise_doubt(server);
}

void Journal::raise_doubt(ServerJournal& server) {
  if (server.shared()) {
    ++server.doubts_;
    if (wake_) {
      wake_();
    }
  }
}

void Journal::vouch(ServerJournal& server, std::uint32_t doubts) {
  server.vouched_ = doubts;
  server.behind_ = false;
}

void Journal::share_stand_in(ServerJournal& server, std::string_view key, ServerId owner) {
  const std::scoped_lock guard(mutex_);
  const auto found = servers_.find(owner);
  if (server.shared() && found != servers_.end() && found->second->shared()) {
    post({.server = found->second->member_, .holder = server.member_, .key = std::string(key)});
  }
}

void Journal::share(ServerJournal& server, std::string_view key) {
  Note note{.server = server.member_, .key = std::string(key)};
  if (const auto found = server.entries_.find(key); found != server.entries_.end()) {
    ServerJournal::Entry& entry = found->second;
    entry.round = filling_ & ((Round{1} << 40U) - 1);
    entry.unshared = false;
    note.in_doubt = entry.fences != 0;
  }
  post(std::move(note));
}

void Journal::post(Note note) {
  if (!wake_) {
    return;
  }
  barrier_.expect(filling_);
  outbox_.push_back(std::move(note));
  if (outbox_.size() == 1) {
    wake_();
  }
}

Journal::Outbox Journal::take_outbox() {
  const std::scoped_lock guard(mutex_);
  return outbox_.empty() ? Outbox{} : Outbox{filling_++, std::exchange(outbox_, {})};
}

void Journal::replayed(ServerJournal& server, Round round) {
  const std::scoped_lock guard(mutex_);
  for (auto each = server.entries_.begin(); each != server.entries_.end();) {
    ServerJournal::Entry& entry = each->second;
    if (entry.round != 0 && entry.round <= round) {
      entry.round = 0;
      // A write in doubt may run after that replay, so this process deletes the key once more.
      entry.owed = entry.owed && entry.was_fenced;
      if (!entry.owed && !entry.paying) {
        record({JournalRecord::Kind::paid, server.address_, each->first});
      }
    }
    each = erase_if_clear(server, each);
  }
}

void Journal::recall(ServerJournal& server, Round first, Round last) {
  const std::scoped_lock guard(mutex_);
  take_back(server, first, last);
}

void Journal::take_back(ServerJournal& server, Round first, Round last) {
  for (auto& [key, entry] : server.entries_) {
    if (entry.round >= first && entry.round <= last) {
      entry.round = 0;
      entry.unshared = true;
    }
  }
}

void Journal::share_again(ServerJournal& server) {
  const std::scoped_lock guard(mutex_);
  for (auto& [key, entry] : server.entries_) {
    if (entry.unshared && entry.owed) {
      share(server, key);
    }
  }
}

void Journal::hold_with_others(ServerJournal& server, Time since) {
  const std::scoped_lock guard(mutex_);
  server.hold_is_shared_ = true;
  if (!server.held()) {
    hold(server, since);
    write_off(server);
  }
}

void Journal::give_up_private_stand_ins() {
  const std::scoped_lock guard(mutex_);
  if (file_ && !file_->behind()) {
    return;
  }
  for (const auto& [id, server] : servers_) {
    for (auto copy = server->stand_ins_.begin(); copy != server->stand_ins_.end();) {
      const auto owner = servers_.find(copy->second);
      const bool shared = server->shared() && owner != servers_.end() && owner->second->shared();
      copy = shared ? std::next(copy) : retire(*server, copy);
    }
  }
}

std::map<std::string, std::size_t> Journal::unsaved() const {
  const std::scoped_lock guard(mutex_);
  std::map<std::string, std::size_t> counts;
  if (file_ && !file_->behind()) {
    return counts;
  }
  for (const auto& [id, server] : servers_) {
    const std::size_t count = std::ranges::count_if(server->entries_, [](const auto& each) {
      return (each.second.owed || each.second.paying) && each.second.round == 0;
    });
    if (count != 0 || (server->held() && !server->hold_is_shared())) {
      counts[server->address_] = count;
    }
  }
  return counts;
}

}  // namespace keyway
