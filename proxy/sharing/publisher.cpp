#include "proxy/sharing/publisher.hpp"

#include <algorithm>
#include <list>

#include "common/log.hpp"
#include "proxy/journal/own_keys.hpp"

namespace keyway::sharing {
namespace {

constexpr int most_deliveries = 8;
constexpr std::size_t batch_key_bytes = page_bytes / 4;
/// For the kind and size of a record.
constexpr std::size_t record_overhead = 8;
constexpr std::size_t most_recent = std::size_t{1} << 18;
constexpr std::size_t most_logs = 4096;

std::uint64_t hash_of(const Record& record) {
  return hash_bytes(record.key) + static_cast<std::uint64_t>(record.holder) +
         (record.in_doubt ? 1 : 0);
}

}  // namespace

/// One parcel on its way to one keeper.
struct Publisher::Attempt {
  Parcel& parcel;
  /// The log as it must be for the append to count. Its id is zero if nothing was appended.
  Log log;
  /// The pages that it gives up, because there are too many.
  std::optional<Log> dropped;
  Subcall append;
  Subcall measure;
};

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
    std::map<MemberId, bool> shared;
    std::vector<Parcel> parcels = pack(std::move(batch.notes));
    while (!parcels.empty()) {
      co_await deliver(parcels);
      for (const Parcel& parcel : parcels) {
        shared.try_emplace(parcel.server, true).first->second &= parcel.taken;
        roster_.context.counters.add(
            parcel.taken ? Count::journal_shared : Count::journal_unshared,
            parcel.batch.records.size() + (parcel.taken ? 0 : parcel.known.size()));
      }
      parcels = remember(parcels);
    }
    for (const auto& [server, all] : shared) {
      listener_(server, batch.round, all);
    }
    outbox.barrier().finish(batch.round);
  }
  running_ = false;
}

std::vector<Publisher::Parcel> Publisher::pack(std::vector<NoteOutbox::Note> notes) {
  std::vector<Parcel> parcels;
  std::map<MemberId, std::size_t> open;
  for (NoteOutbox::Note& note : notes) {
    const auto [place, is_new] = open.try_emplace(note.server, parcels.size());
    if (is_new || parcels[place->second].key_bytes >= batch_key_bytes) {
      place->second = parcels.size();
      parcels.push_back({.server = note.server});
    }
    Parcel& parcel = parcels[place->second];
    parcel.key_bytes += note.key.size() + record_overhead;
    Record record{note.holder, note.in_doubt, std::move(note.key)};
    const bool known = recent_[note.server].records.contains(hash_of(record));
    (known ? parcel.known : parcel.batch.records).push_back(std::move(record));
  }
  return parcels;
}

std::vector<Publisher::Parcel> Publisher::remember(std::vector<Parcel>& parcels) {
  if (recent_count_ > most_recent) {
    recent_.clear();
    recent_count_ = 0;
  }
  std::vector<Parcel> again;
  for (Parcel& parcel : parcels) {
    const Generation& before = recent_[parcel.server].generation;
    if (parcel.taken && !parcel.known.empty() && (before.empty() || before != parcel.generation)) {
      again.push_back({.server = parcel.server, .batch = {.records = std::move(parcel.known)}});
    }
  }
  for (Parcel& parcel : parcels) {
    Recent& recent = recent_[parcel.server];
    if (recent.generation != parcel.generation) {
      recent_count_ -= recent.records.size();
      recent = {.generation = parcel.generation};
    }
    if (!parcel.generation.empty()) {
      for (const Record& record : parcel.batch.records) {
        recent_count_ += recent.records.insert(hash_of(record)).second ? 1 : 0;
      }
    }
  }
  return again;
}

Async<bool> Publisher::deliver(std::vector<Parcel>& parcels) {
  for (Parcel& parcel : parcels) {
    parcel.batch.id = roster_.new_id();
    parcel.text = parcel.batch.records.empty() ? "" : batch_text(parcel.batch);
  }
  std::vector<Async<bool>> deliveries;
  std::vector<KeeperPtr> keepers = roster_.keepers;
  deliveries.reserve(keepers.size());
  for (const KeeperPtr& keeper : keepers) {
    deliveries.push_back(deliver_to(keeper, parcels));
  }
  co_await together(std::move(deliveries));
  // No recovery reads the board of a keeper that has left meanwhile, so its log would look
  // replayed.
  std::erase_if(keepers, [this](const KeeperPtr& keeper) {
    return std::ranges::count(roster_.keepers, keeper) == 0;
  });
  for (Parcel& parcel : parcels) {
    std::erase_if(parcel.generation, [&](const auto& each) {
      return std::ranges::count(keepers, each.first, &Keeper::id) == 0;
    });
    parcel.taken = !parcel.generation.empty();
    // A replay from any one keeper makes the batch count as done on all.
    if (std::ranges::any_of(parcel.generation, [](auto& each) { return each.second.first == 0; })) {
      parcel.generation.clear();
    }
  }
  co_return true;
}

Async<bool> Publisher::deliver_to(KeeperPtr keeper, std::vector<Parcel>& parcels) {
  std::list<Attempt> attempts;
  for (Parcel& parcel : parcels) {
    if (parcel.server != keeper->id()) {
      attempts.push_back({parcel});
    }
  }
  for (int turn = 0; turn < most_deliveries && !attempts.empty() && keeper->worth_trying();
       ++turn) {
    const std::shared_ptr<Link> link = keeper->link();
    if (sizes_.size() > most_logs) {
      sizes_.clear();
    }
    Board next = keeper->board();
    for (Attempt& attempt : attempts) {
      begin(attempt, next, *link);
    }
    bool stored = false;
    if (next.logs != keeper->board().logs) {
      stored = co_await keeper->replace(std::move(next));
    } else {
      co_await keeper->read();
    }
    for (Attempt& attempt : attempts) {
      co_await attempt.append.finished();
      co_await attempt.measure.finished();
    }
    attempts.remove_if([&](Attempt& attempt) { return conclude(attempt, *keeper, stored); });
  }
  co_return attempts.empty();
}

/// Sends the append, and makes `next` list its page. The board follows on the same connection, so a
/// page has its first notes before anybody can seal it.
void Publisher::begin(Attempt& attempt, Board& next, Link& link) {
  const Parcel& parcel = attempt.parcel;
  attempt.log = {};
  attempt.dropped.reset();
  const bool is_new = next.find(parcel.server) == nullptr;
  if (parcel.text.empty() || (is_new && next.logs.size() >= most_logs)) {
    return;
  }
  Log& log = next.logs[parcel.server];
  if (is_new) {
    log = {.id = roster_.new_id(), .author = roster_.process};
  }
  const bool turns =
      log.sealed > log.last || sizes_[{log.id, log.last}] + parcel.text.size() > page_bytes;
  if (turns && log.pages() >= roster_.most_pages) {
    if (roster_.holds().policy() == config::OnOverflow::serve) {
      return;
    }
    attempt.dropped = log;
    log.hold = log.loss();
    log.first = log.sealed = log.last + 1;
  }
  log.last += turns ? 1 : 0;
  log.author = log.author == roster_.process ? log.author : 0;
  const Key page = own_keys::page(log.id, log.last);
  if (is_new || turns) {
    tell(link, own_store(Command::add, page, "", log_life));
  }
  sizes_[{log.id, log.last}] += parcel.text.size();
  attempt.log = log;
  attempt.append.request = own_store(Command::append, page, parcel.text, {});
  attempt.append.start(link);
  attempt.measure.request = {.command = Command::meta_get, .want = {.size = true}, .key = page};
  attempt.measure.start(link);
}

/// True if there is no more to do for the parcel on this keeper.
bool Publisher::conclude(Attempt& attempt, const Keeper& keeper, bool board_stored) {
  if (!keeper.answers()) {
    return false;
  }
  Parcel& parcel = attempt.parcel;
  const Log& used = attempt.log;
  const Log* log = keeper.board().find(parcel.server);
  const bool same = log != nullptr && log->id == used.id;
  const auto take = [&](bool open) {
    parcel.generation[keeper.id()] = {open ? log->id : 0, open ? log->sealed : 0};
    return true;
  };
  if (parcel.text.empty()) {
    return take(log != nullptr);
  }
  if (attempt.dropped && board_stored) {
    remove_pages(*keeper.link(), *attempt.dropped, attempt.dropped->last + 1);
  }
  if (used.id == 0) {
    return false;
  }
  sizes_[{used.id, used.last}] =
      attempt.append.reply.ok() ? attempt.measure.reply.size : page_bytes;
  const bool open = same && log->sealed <= used.last && used.last <= log->last &&
                    (log->author == 0 || log->author == roster_.process);
  if (attempt.append.reply.ok() && (open || board_stored)) {
    return take(open);
  }
  if (!same || used.last < log->first) {
    tell(*keeper.link(), own_removal(own_keys::page(used.id, used.last)));
  }
  return false;
}

}  // namespace keyway::sharing
