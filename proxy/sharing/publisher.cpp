#include "proxy/sharing/publisher.hpp"

#include <algorithm>

#include "common/log.hpp"

namespace keyway::sharing {
namespace {

constexpr int most_deliveries = 8;
/// Of one append, which should not carry a page far past its size.
constexpr std::size_t text_bytes = 1024;
/// A log that has more is far past what full keepers have room for.
constexpr std::size_t most_noted = std::size_t{1} << 16;
constexpr std::chrono::seconds sharing_pause{1};

const Chain* chain_in(const Entry& entry, std::uint64_t id) {
  const auto found = entry.chains.find(id);
  return found != entry.chains.end() ? &found->second : nullptr;
}

}  // namespace

void Publisher::wake() {
  if (!running_) {
    run();
  }
}

Detached Publisher::run() {
  const Background::Task task(roster_.background);
  NoteOutbox& outbox = roster_.outbox();
  running_ = true;
  for (NoteOutbox::Batch batch = outbox.take(); !batch.notes.empty(); batch = outbox.take()) {
    std::vector<Async<bool>> deliveries;
    for (auto& [server, notes] : batch.notes) {
      busy_with_.insert(server);
      deliveries.push_back(publish(server, batch.round, std::move(notes)));
    }
    const bool is_shared = co_await together(std::move(deliveries));
    busy_with_.clear();
    outbox.barrier().finish(batch.round, is_shared);
    roster_.review_soon();
  }
  running_ = false;
}

Async<bool> Publisher::publish(MemberId server, Round round, std::vector<Note> notes) {
  for (int attempt = 0; attempt < most_deliveries; ++attempt) {
    if (!record_.is_in_reach()) {
      co_await record_.keepers().refreshed();
      record_.renew_lease();
    }
    if (!record_.is_in_reach()) {
      break;
    }
    const bool is_delivered =
        co_await deliver(server, round, notes, attempt + 1 == most_deliveries);
    if (is_delivered) {
      co_return true;
    }
  }
  roster_.context.counters.add(Count::journal_unshared, notes.size());
  if (const auto member = roster_.members.find(server); member != roster_.members.end()) {
    log::warning("no keeper of the shared journal took the writes that server " +
                 member->second.state->address +
                 " missed: other processes can read old values there");
    roster_.outbox().recall(member->second.journal(), round, round);
    accounts_[server].next_attempt = roster_.now() + sharing_pause;
  }
  co_return false;
}

const Log* Publisher::usable_log(MemberId server, const Entry& entry,
                                 const std::vector<MemberId>& keepers) {
  const auto* const chain = entry.chain_on(keepers);
  if (chain == nullptr || chain->second.open.empty()) {
    return nullptr;
  }
  const Log& log = *chain->second.open.rbegin();
  const bool is_ours = log.author == 0 || log.author == roster_.process;
  const Account& account = accounts_[server];
  const bool is_over = log.id == account.spent || account.retired.contains(log.id);
  return is_ours && !is_over && chain->second.vouches_for(log) ? &log : nullptr;
}

std::shared_ptr<Publisher::Pen> Publisher::pen_for(MemberId server,
                                                   const std::vector<KeeperPtr>& keepers) {
  std::vector<MemberId> ids(keepers.size());
  std::ranges::transform(keepers, ids.begin(), &Keeper::id);
  std::ranges::sort(ids);
  const Entry& entry = record_.of(server);
  const Log* const log = usable_log(server, entry, ids);
  std::shared_ptr<Pen>& pen = accounts_[server].pen;
  const auto is_in_use = [&](const LogCopy& copy) {
    return std::ranges::count(keepers, &copy.keeper(), &KeeperPtr::get) != 0;
  };
  if (log != nullptr && pen && pen->log == *log && std::ranges::all_of(pen->copies, is_in_use)) {
    return pen;
  }
  pen = std::make_shared<Pen>(Pen{.chain = log != nullptr ? entry.chain_on(ids)->first : 0,
                                  .log = log != nullptr ? *log : Log{.id = roster_.new_id()},
                                  .keepers = ids});
  for (const KeeperPtr& keeper : keepers) {
    const LogCopy& copy = pen->copies.emplace_back(keeper, pen->log.id);
    if (log == nullptr) {
      copy.create();
    }
  }
  return pen;
}

/// A new log has its first notes before it is listed, so no replay can be too quick for its maker.
/// One that no keeper has room for is listed in the end all the same, and is then found to be lost.
Async<bool> Publisher::deliver(MemberId server, Round round, const std::vector<Note>& notes,
                               bool is_last) {
  const std::vector<KeeperPtr> keepers = record_.keepers().answering_for(server);
  const std::shared_ptr<Pen> pen = pen_for(server, keepers);
  bool is_noted = co_await append(*pen, notes);
  const auto has_no_room = [&](const LogCopy& copy) {
    return copy.finding() == LogCopy::Finding::gone && pen->chain == 0;
  };
  is_noted = is_noted || (is_last && std::ranges::any_of(pen->copies, has_no_room));
  for (const LogCopy& copy : pen->copies) {
    const bool is_useless =
        copy.finding() == LogCopy::Finding::silent || (has_no_room(copy) && !is_last);
    if (is_useless && copy.keeper().answers()) {
      copy.keeper().give_up();
    }
  }
  if (is_noted && !pen->is_listed) {
    is_noted = pen->is_listed = co_await list(server, *pen, keepers);
  }
  Account& account = accounts_[server];
  if (!is_noted) {
    account.spent = pen->chain != 0 ? pen->log.id : account.spent;
    account.pen.reset();
    co_return false;
  }
  if (account.parts.empty() || account.parts.back().log != pen->log) {
    account.parts.push_back({pen->chain, pen->log, round, round});
  }
  account.parts.back().last = round;
  co_return true;
}

Async<bool> Publisher::append(Pen& pen, const std::vector<Note>& notes) {
  if (pen.noted.size() > most_noted) {
    pen.noted.clear();
  }
  std::vector<std::string> texts;
  std::size_t added = 0;
  for (const Note& note : notes) {
    const std::string text = note_text(note);
    if (pen.noted.insert(hash_bytes(text)).second) {
      (texts.empty() || texts.back().size() >= text_bytes ? texts.emplace_back() : texts.back())
          .append(text);
      ++added;
    }
  }
  std::vector<Async<bool>> appends;
  appends.reserve(pen.copies.size());
  for (LogCopy& copy : pen.copies) {
    appends.push_back(copy.append(texts, roster_.most_log_bytes));
  }
  const bool is_open = co_await together(std::move(appends));
  pen.added += added;
  if (is_open && pen.is_listed) {
    roster_.context.counters.add(Count::journal_shared, std::exchange(pen.added, 0));
  }
  co_return is_open;
}

/// False too if another process has been quicker to list a log that will do.
Async<bool> Publisher::list(MemberId server, Pen& pen, std::vector<KeeperPtr> keepers) {
  if (pen.chain == 0) {
    const SharedRecord::Edit open = [&](Entry& entry) {
      const bool is_alone = std::ranges::all_of(entry.chains, [this](const auto& each) {
        return std::ranges::count(each.second.open, roster_.process, &Log::author) ==
               std::ssize(each.second.open);
      });
      if (usable_log(server, entry, pen.keepers) == nullptr) {
        entry.open(pen.keepers, pen.log.id, is_alone ? roster_.process : 0);
        pen.chain = entry.chain_on(pen.keepers)->first;
        pen.log = *entry.chains.at(pen.chain).open.rbegin();
      }
    };
    co_await record_.change(server, open);
  }
  const bool is_spread = co_await record_.spread(server, std::move(keepers));
  const Chain* const chain = chain_in(record_.of(server), pen.chain);
  const bool is_listed = is_spread && chain != nullptr && chain->vouches_for(pen.log);
  roster_.context.counters.add(Count::journal_shared, is_listed ? std::exchange(pen.added, 0) : 0);
  // One that may be listed somewhere must stay whole.
  if (pen.chain == 0) {
    std::ranges::for_each(pen.copies, &LogCopy::remove);
  }
  co_return is_listed;
}

void Publisher::retire(MemberId server, std::uint64_t log) {
  accounts_[server].retired.insert(log);
}

void Publisher::review(const Member& member) {
  ServerJournal& journal = member.journal();
  if (!accounts_.contains(member.id) && !journal.has_unshared()) {
    return;
  }
  Account& account = accounts_[member.id];
  for (; !account.parts.empty(); account.parts.pop_front()) {
    const Part& part = account.parts.front();
    const Chain* const chain = chain_in(record_.of(member.id), part.chain);
    if (chain != nullptr && chain->closed.number < part.log.number) {
      break;
    }
    if (chain != nullptr && chain->unsealed >= part.log.number &&
        !account.retired.contains(part.log.id)) {
      roster_.outbox().recall(journal, part.first, part.last);
    }
    roster_.outbox().replayed(journal, part.last);
  }
  if (journal.has_unshared() && roster_.now() >= account.next_attempt && record_.is_in_reach()) {
    roster_.outbox().share_again(journal);
  } else if (account.parts.empty() && !journal.has_unshared() && !is_busy_with(member.id)) {
    roster_.outbox().all_replayed(journal);
    accounts_.erase(member.id);
  }
}

}  // namespace keyway::sharing
