#include "proxy/journal/journal.hpp"

#include <algorithm>

#include "common/log.hpp"
#include "proxy/journal/journal_file.hpp"
#include "routing/core/backend.hpp"

namespace keyway {
namespace {

/// Deletes keep pace with the writes that cause them. Should they not, requests wait from here on.
constexpr std::size_t max_given_up_bytes = std::size_t{16} << 20;

}  // namespace

Journal::Journal(const config::Journal& settings) : settings_(settings) {
  if (!settings.dir.empty()) {
    file_ = std::make_unique<JournalFile>(
        settings.dir, mutex_, [this](const JournalRecord& change) { restore(change); },
        [this](const RecordSink& sink) { snapshot(sink); });
    configure(settings);
  }
}

Journal::~Journal() = default;

void Journal::configure(const config::Journal& settings) {
  const std::scoped_lock guard(mutex_);
  settings_.memory_bytes = settings.memory_bytes;
  settings_.on_overflow = settings.on_overflow;
  if (settings.on_overflow == config::OnOverflow::serve) {
    for (const auto& [id, server] : servers_) {
      end_hold(*server);
    }
  }
}

config::OnOverflow Journal::policy() const {
  const std::scoped_lock guard(mutex_);
  return settings_.on_overflow;
}

std::shared_ptr<ServerJournal> Journal::for_server(std::string_view address) {
  const std::scoped_lock guard(mutex_);
  return find_or_add(address);
}

void Journal::note(ServerJournal& server, std::string_view key, Miss miss, Time now) {
  const std::scoped_lock guard(mutex_);
  ServerJournal& debtor = server.heir_ ? server.heir_(key) : server;
  owe(debtor, key, miss);
  if (miss == Miss::acknowledged_elsewhere && debtor.shared()) {
    share(debtor, key);
  }
  keep_within_limit(now);
}

void Journal::hand_over(ServerJournal& server, ServerJournal::Heir heir,
                        std::span<const std::shared_ptr<ServerJournal>> all) {
  const std::scoped_lock guard(mutex_);
  server.heir_ = std::move(heir);
  if (!server.heir_) {
    return;
  }
  if (server.held()) {
    for (const std::shared_ptr<ServerJournal>& each : all) {
      hold(*each, server.held_since());
    }
    end_hold(server);
  }
  for (const auto& [key, entry] : server.entries_) {
    owe(server.heir_(key), key, Miss::acknowledged_elsewhere);
    record({Kind::paid, server.address_, key});
  }
  write_off(server);
}

void Journal::fence(ServerJournal& server, std::string_view key) {
  const std::scoped_lock guard(mutex_);
  ServerJournal::Entry& entry = entry_for(server, key)->second;
  ++entry.fences;
  entry.was_fenced = true;
}

void Journal::unfence(ServerJournal& server, std::string_view key) {
  const std::scoped_lock guard(mutex_);
  const auto entry = server.entries_.find(key);
  --entry->second.fences;
  erase_if_clear(server, entry);
}

bool Journal::has_fences(const ServerJournal& server) const {
  const std::scoped_lock guard(mutex_);
  return server.inherited() || std::ranges::any_of(server.entries_, [](const auto& entry) {
           return entry.second.fences != 0;
         });
}

Journal::Admission Journal::admit(ServerJournal& server, std::string_view key) {
  const std::scoped_lock guard(mutex_);
  // An overflow on another thread may just have cleared the entries.
  if (server.held()) {
    return Admission::wait;
  }
  const auto found = server.entries_.find(key);
  if (found == server.entries_.end()) {
    return server.given_up_bytes_ < max_given_up_bytes ? Admission::clear : Admission::wait;
  }
  ServerJournal::Entry& entry = found->second;
  if (entry.fences != 0 || entry.paying || entry.round != 0 || server.inherited()) {
    return Admission::wait;
  }
  entry = {.paying = true};
  return Admission::pay;
}

std::vector<std::string> Journal::claim(ServerJournal& server, std::size_t count,
                                        const std::function<bool(std::string_view)>& can_send) {
  const std::scoped_lock guard(mutex_);
  std::vector<std::string> keys;
  count += server.given_up_bytes_ / cost_of({});
  for (auto& [key, entry] : server.entries_) {
    if (keys.size() == count || server.inherited()) {
      break;
    }
    if (entry.fences == 0 && !entry.paying && entry.round == 0 && (!can_send || can_send(key))) {
      entry = {.paying = true};
      keys.push_back(key);
    }
  }
  return keys;
}

void Journal::paid(ServerJournal& server, std::string_view key, bool deleted) {
  const std::scoped_lock guard(mutex_);
  const auto found = server.entries_.find(key);
  ServerJournal::Entry& entry = found->second;
  entry.paying = false;
  entry.owed = entry.owed || (!deleted && !server.held());
  if (!entry.owed) {
    record({Kind::paid, server.address_, key});
  }
  erase_if_clear(server, found);
}

void Journal::emptied(ServerJournal& server) {
  const std::scoped_lock guard(mutex_);
  end_hold(server);
}

void Journal::set_left(ServerJournal& server, Time since, bool replaced) {
  const std::scoped_lock guard(mutex_);
  if (since == Time{} || server.left_since() == Time{}) {
    server.left_since_ = since;
  }
  server.replaced_ = replaced;
}

void Journal::forget(ServerJournal& server) {
  const std::scoped_lock guard(mutex_);
  if (server.held() || server.blocked() != 0) {
    // In the file, these two together undo all that came before.
    record({Kind::overflowed, server.address_, ""});
    record({Kind::emptied, server.address_, ""});
  }
  server.held_since_ = Time{};
  write_off(server);
  while (!server.stand_ins_.empty()) {
    erase_stand_in(server, server.stand_ins_.begin());
  }
}

void Journal::maintain() {
  const std::scoped_lock guard(mutex_);
  std::erase_if(servers_, [](const auto& each) {
    const ServerJournal& server = *each.second;
    return each.second.use_count() == 1 && server.entries_.empty() && server.stand_ins_.empty() &&
           !server.held();
  });
  if (file_) {
    file_->maintain(entry_bytes_ + stand_in_bytes_);
  }
}

Journal::Stats Journal::stats() const {
  const std::scoped_lock guard(mutex_);
  return {entry_bytes_ + stand_in_bytes_, overflows_, file_ && file_->behind()};
}

const std::shared_ptr<ServerJournal>& Journal::find_or_add(std::string_view address) {
  std::shared_ptr<ServerJournal>& server = servers_[server_id(address)];
  if (!server) {
    server = std::make_shared<ServerJournal>(std::string(address));
  }
  return server;
}

Journal::Entries::iterator Journal::entry_for(ServerJournal& server, std::string_view key) {
  const auto [entry, added] = server.entries_.try_emplace(std::string(key));
  if (added) {
    ++server.blocked_;
    server.entry_bytes_ += cost_of(key);
    entry_bytes_ += cost_of(key);
  }
  return entry;
}

Journal::Entries::iterator Journal::erase_if_clear(ServerJournal& server, Entries::iterator entry) {
  if (entry->second.fences != 0 || entry->second.owed || entry->second.paying) {
    return std::next(entry);
  }
  server.entry_bytes_ -= cost_of(entry->first);
  entry_bytes_ -= cost_of(entry->first);
  server.given_up_bytes_ -= std::min(server.given_up_bytes_, cost_of(entry->first));
  if (--server.blocked_ == 0) {
    server.acknowledged_ = false;
  }
  return server.entries_.erase(entry);
}

void Journal::owe(ServerJournal& server, std::string_view key, Miss miss) {
  if (server.held()) {
    return;
  }
  const bool acknowledged = miss == Miss::acknowledged_elsewhere;
  ServerJournal::Entry& entry = entry_for(server, key)->second;
  const bool was_owed = entry.owed;
  entry.owed = true;
  if (!was_owed || (acknowledged && !server.acknowledged_)) {
    record({acknowledged ? Kind::owed_acknowledged : Kind::owed, server.address_, key});
  }
  server.acknowledged_ = server.acknowledged_ || acknowledged;
}

void Journal::keep_within_limit(Time now) {
  // Stand-ins can be far over their half after the limit has been lowered, by no server's fault.
  const std::size_t limit = settings_.memory_bytes;
  std::size_t used = entry_bytes_ + std::min(stand_in_bytes_.load(), limit / 2);
  if (used <= limit) {
    return;
  }
  for (const auto& [id, server] : servers_) {
    used -= server->given_up_bytes_;
  }
  // Servers that no pool uses any more go first. Writes that failed outright are the cheaper to
  // lose track of, so they weigh more.
  const auto weight = [](const auto& each) {
    const ServerJournal& server = *each.second;
    const std::size_t bytes = server.held() ? 0 : server.entry_bytes_ - server.given_up_bytes_;
    return std::pair(bytes != 0 && (each.second.use_count() == 1 || server.left_since() != Time{}),
                     bytes * (server.acknowledged_ ? 1 : 8));
  };
  const auto heaviest = std::ranges::max_element(servers_, {}, weight);
  if (used > limit && weight(*heaviest).second != 0) {
    overflow(*heaviest->second, now);
  }
}

void Journal::overflow(ServerJournal& server, Time now) {
  const bool has_left = server.left_since() != Time{};
  const bool holds = server.acknowledged_ && settings_.on_overflow != config::OnOverflow::serve;
  if (holds) {
    // One that has left has taken no writes since, so any later restart empties it.
    hold(server, has_left ? server.left_since() : now);
    server.hold_is_shared_ = server.shared();
    raise_doubt(server);
  }
  overflows_ += has_left ? 0 : 1;
  const std::string lead = "the journal overflowed for server " + server.address_;
  if (has_left) {
    log::info("no longer noting the writes that server " + server.address_ +
              " misses, for it has left its pool" +
              (holds ? ": it must be empty if it returns" : ""));
  } else if (!holds) {
    log::warning(lead + ": it will serve again without all of its missed deletes");
  } else {
    log::error(lead + (settings_.on_overflow == config::OnOverflow::flush
                           ? ": it will be flushed before it serves again"
                           : ": it is held out until it is flushed or restarted"));
  }
  write_off(server);
}

void Journal::write_off(ServerJournal& server) {
  for (auto entry = server.entries_.begin(); entry != server.entries_.end();) {
    entry->second.owed = false;
    entry->second.round = 0;
    entry = erase_if_clear(server, entry);
  }
}

void Journal::hold(ServerJournal& server, Time since) {
  server.held_since_ = since;
  record({Kind::overflowed, server.address_, "",
          static_cast<std::uint64_t>(unix_seconds(wall_time(since)))});
}

void Journal::end_hold(ServerJournal& server) {
  if (server.held()) {
    raise_doubt(server);
    server.hold_is_shared_ = false;
    server.held_since_ = Time{};
    record({Kind::emptied, server.address_, ""});
    log::info("server " + server.address_ + " is no longer held out");
  }
}

}  // namespace keyway
