#include "proxy/sharing/replay.hpp"

#include <algorithm>

#include "proxy/journal/own_keys.hpp"
#include "routing/copying/item.hpp"

namespace keyway::sharing {
namespace {

constexpr std::chrono::seconds lease_life{3};
/// How long a receipt keeps a replay from being repeated.
constexpr std::chrono::minutes receipt_life{10};
constexpr std::uint32_t pages_at_once = 4;

}  // namespace

void leave_receipt(Link& server, std::uint64_t id, Duration life) {
  tell(server, own_store(Command::set, own_keys::receipt(id), "", life));
}

Lease::~Lease() {
  if (held_) {
    tell(*link_, own_removal(key()));
  }
}

Key Lease::key() const {
  return own_keys::lease(static_cast<std::uint64_t>(server_));
}

Async<Reply> Lease::take(std::optional<std::uint64_t> stale) {
  Subcall call(own_read(key()), {});
  co_await call.ask(*link_);
  const bool is_held = call.reply.ok();
  if (is_held ? stale != call.reply.cas : call.reply.status != Status::not_found) {
    call.reply.status = is_held ? Status::not_stored : call.reply.status;
    co_return std::move(call.reply);
  }
  call.request = own_store(is_held ? Command::cas : Command::add, key(), "", lease_life);
  call.request.cas = is_held ? stale : std::nullopt;
  co_await call.ask(*link_);
  held_ = call.reply.ok();
  // A server that is too full for the item must be replayed all the same.
  co_return call.reply.status == Status::out_of_memory ? Reply{} : std::move(call.reply);
}

void Lease::renew() {
  tell(*link_, own_store(Command::set, key(), "", lease_life));
}

/// One record on its way to being carried out.
struct Replay::Deletion {
  std::uint64_t batch;
  const Record* record;
  /// To the server that has the item. Null for a holder that is not to be reached.
  std::shared_ptr<Link> link;
  Subcall call;
};

Async<Replay::Outcome> Replay::run() {
  for (const KeeperPtr& keeper : roster_.keepers_for(member_.id)) {
    if (keeper->log_of(member_.id) != nullptr) {
      sources_.push_back({keeper});
    }
  }
  std::vector<Async<bool>> steps;
  steps.reserve(sources_.size());
  for (Source& source : sources_) {
    steps.push_back(seal(source));
  }
  co_await together(std::exchange(steps, {}));
  const auto has_more = [](const Source& each) {
    return !each.failed && each.next < each.log.sealed;
  };
  while (std::ranges::any_of(sources_, has_more)) {
    std::vector<Batch> batches;
    for (Source& source : sources_) {
      if (has_more(source)) {
        steps.push_back(fetch(source, batches));
      }
    }
    co_await together(std::exchange(steps, {}));
    const bool carried_out = co_await carry_out(batches);
    if (!carried_out) {
      co_return Outcome::interrupted;
    }
    lease_.renew();
  }
  const bool whole = std::ranges::any_of(sources_, [&](const Source& each) {
    return !each.failed && !each.damaged && !gaps_.contains(each.keeper->id());
  });
  if (!whole && std::ranges::any_of(sources_, &Source::failed)) {
    co_return Outcome::interrupted;
  }
  if (!whole && std::ranges::any_of(sources_, &Source::damaged)) {
    co_return Outcome::lost;
  }
  co_await advance();
  co_return Outcome::done;
}

Async<bool> Replay::seal(Source& source) {
  const bool sealed = co_await source.keeper->change([this](Board& board) {
    if (const auto found = board.logs.find(member_.id); found != board.logs.end()) {
      found->second.sealed = found->second.last + 1;
    }
  });
  const Log* log = source.keeper->board().find(member_.id);
  source.failed = !sealed || log == nullptr || log->hold != 0;
  if (!source.failed) {
    source.log = *log;
    source.next = log->first;
  }
  co_return sealed;
}

Async<bool> Replay::fetch(Source& source, std::vector<Batch>& batches) {
  const std::shared_ptr<Link> link = source.keeper->link();
  Subcalls reads(std::min(pages_at_once, source.log.sealed - source.next));
  for (Subcall& read : reads) {
    read.request = own_read(own_keys::page(source.log.id, source.next++));
    read.start(*link);
  }
  bool lacks_page = false;
  for (Subcall& read : reads) {
    co_await read.finished();
    source.failed = source.failed || !took_effect(read.reply);
    std::optional<std::vector<Batch>> page = read_page(read.reply.value.view());
    lacks_page = lacks_page || !read.reply.ok() || !page;
    for (Batch& batch : std::move(page).value_or(std::vector<Batch>{})) {
      if (read.reply.ok() && seen_.insert(batch.id).second) {
        batches.push_back(std::move(batch));
      }
    }
  }
  if (lacks_page && !source.failed) {
    // Another process may have replayed and removed it since the board was read.
    co_await source.keeper->read();
    const Log* log = source.keeper->board().find(member_.id);
    source.damaged = source.keeper->answers() && log != nullptr && log->id == source.log.id &&
                     log->first == source.log.first;
    source.failed = !source.damaged;
  }
  co_return !source.failed;
}

/// Each item is looked at before its batch's receipt, and deleted only if it is still the same. So
/// a replay that comes second, however late, spares what has been written since the first.
Async<bool> Replay::carry_out(const std::vector<Batch>& batches) {
  std::vector<Deletion> deletions;
  for (const Batch& batch : batches) {
    for (const Record& record : batch.records) {
      const auto holder = roster_.members.find(record.holder);
      const bool reachable = holder != roster_.members.end() && holder->second.reachable();
      std::shared_ptr<Link> link = reachable ? holder->second.link : nullptr;
      deletions.push_back(
          {batch.id, &record, record.holder == MemberId::none ? member_.link : std::move(link)});
    }
  }
  if (!has_waited_ &&
      std::ranges::any_of(deletions, [](const Deletion& each) { return each.record->in_doubt; })) {
    // A server that has just resumed is yet to run the writes that sat in its sockets.
    has_waited_ = true;
    lease_.renew();
    Wakeup grace(roster_.background);
    co_await grace.wait(member_.link->settings().upstream.health.grace);
  }
  for (Deletion& deletion : deletions) {
    deletion.call.request = peek_at(Key(deletion.record->key));
    if (deletion.link) {
      deletion.call.start(*deletion.link);
    }
  }
  for (Deletion& deletion : deletions) {
    co_await deletion.call.finished();
  }
  std::set<std::uint64_t> receipts;
  // An item that has changed since the look is deleted whatever it is, unless a receipt has come.
  for (int turn = 0; turn < 2 && !deletions.empty(); ++turn) {
    const bool asked = co_await drop_receipted(deletions);
    for (const Deletion& deletion : deletions) {
      receipts.insert(deletion.batch);
    }
    const bool deleted = asked && co_await send_deletes(deletions);
    if (!deleted) {
      co_return false;
    }
  }
  for (const std::uint64_t batch : receipts) {
    leave_receipt(*member_.link, batch, receipt_life);
  }
  // Its answer comes after theirs, so they are in place before any process trusts the server.
  Subcall last({.command = Command::version}, {});
  co_await last.ask(*member_.link);
  co_return !member_.link->silent();
}

Async<bool> Replay::drop_receipted(std::vector<Deletion>& deletions) {
  std::map<std::uint64_t, Subcall> receipts;
  for (const Deletion& deletion : deletions) {
    const auto [read, is_new] = receipts.try_emplace(
        deletion.batch, own_read(own_keys::receipt(deletion.batch)), Directives{});
    if (is_new) {
      read->second.start(*member_.link);
    }
  }
  bool answered = true;
  for (auto& each : receipts) {
    co_await each.second.finished();
    answered = answered && took_effect(each.second.reply);
  }
  std::erase_if(deletions, [&](const Deletion& each) { return receipts[each.batch].reply.ok(); });
  co_return answered;
}

/// Leaves the deletions whose items had changed. False if the member's server failed.
Async<bool> Replay::send_deletes(std::vector<Deletion>& deletions) {
  for (Deletion& deletion : deletions) {
    Subcall& call = deletion.call;
    if (deletion.link && call.reply.status != Status::not_found && !deletion.link->silent()) {
      const std::uint64_t version = call.reply.ok() ? call.reply.cas : 0;
      call.request = own_removal(Key(deletion.record->key));
      call.request.cas = version != 0 ? std::optional(version) : std::nullopt;
      call.start(*deletion.link);
    } else if (call.reply.status != Status::not_found) {
      call.reply = Reply::failure(Fault::down, "");
    }
  }
  bool served = true;
  bool handed_over = false;
  for (Deletion& deletion : deletions) {
    co_await deletion.call.finished();
    const Reply& reply = deletion.call.reply;
    // A key that the server's protocol cannot carry was never stored there.
    if (took_effect(reply) || reply.fault == Fault::unsupported) {
      roster_.context.counters.add(Count::journal_replays);
    } else if (reply.status != Status::exists && deletion.record->holder == MemberId::none) {
      served = false;
    } else if (reply.status != Status::exists) {
      hand_over(deletion);
      handed_over = true;
    }
  }
  std::erase_if(deletions, [](auto& each) { return each.call.reply.status != Status::exists; });
  if (handed_over) {
    co_await roster_.outbox().barrier().passed(roster_.context.scheduler);
  }
  co_return served;
}

/// A stand-in copy that cannot be deleted now goes in the log of the server that has it.
void Replay::hand_over(const Deletion& deletion) {
  const auto holder = roster_.members.find(deletion.record->holder);
  if (holder != roster_.members.end()) {
    roster_.deletes().note(holder->second.journal(), deletion.record->key,
                           MissedWrite::acknowledged_elsewhere, roster_.now());
  }
}

Logs Replay::logs() const {
  Logs sealed;
  for (const Source& source : sources_) {
    sealed.emplace(source.keeper->id(), source.log);
  }
  return sealed;
}

Async<bool> Replay::advance() {
  // A damaged log that outlasted the whole ones would pass for a loss.
  for (const bool damaged : {true, false}) {
    std::vector<Async<bool>> steps;
    for (Source& source : sources_) {
      if (!source.failed && source.damaged == damaged) {
        steps.push_back(take_off(source));
      }
    }
    co_await together(std::move(steps));
  }
  co_return true;
}

Async<bool> Replay::take_off(Source& source) {
  const Log done = source.log;
  const bool changed =
      co_await source.keeper->change([&](Board& board) { board.advance(member_.id, done); });
  if (!changed) {
    co_return false;
  }
  if (const Log* log = source.keeper->board().find(member_.id); !log || log->id != done.id) {
    // For a process that last saw the log open, and then finds its board gone.
    leave_receipt(*member_.link, done.id, receipt_life);
  }
  remove_pages(*source.keeper->link(), done, done.sealed);
  co_return true;
}

}  // namespace keyway::sharing
