#include "proxy/sharing/replay.hpp"

#include <algorithm>

#include "proxy/upstream/emptiness.hpp"
#include "routing/copying/item.hpp"
#include "routing/core/marks.hpp"

namespace keyway::sharing {
namespace {

constexpr std::size_t pages_at_once = 4;
constexpr std::size_t deletes_at_once = 1024;

bool is_silent(const LogCopy& copy) {
  return copy.finding() == LogCopy::Finding::silent;
}

}  // namespace

Async<Replay::Outcome> Replay::run() {
  for (const auto& [id, chain] : record_.of(member_.id).chains) {
    for (const Log& log : chain.open) {
      Job& job = jobs_.emplace_back(Job{id, log, chain.keepers.empty()});
      for (const MemberId each : chain.keepers) {
        const KeeperPtr keeper = record_.keepers().find(each);
        // One that is known to be silent would only hold the others up.
        if (keeper && keeper->state() != Keeper::State::silent) {
          job.copies.emplace_back(keeper, log.id);
        } else {
          job.lacks_keeper = true;
        }
      }
    }
  }
  std::vector<Async<bool>> seals;
  for (Job& job : jobs_) {
    std::ranges::transform(job.copies, std::back_inserter(seals), &LogCopy::seal);
  }
  co_await together(std::move(seals));
  Outcome worst = Outcome::done;
  for (Job& job : jobs_) {
    const bool is_needless =
        worst == Outcome::lost && roster_.holds().policy() == config::OnOverflow::flush;
    if (!job.is_hold && !is_needless && worst != Outcome::interrupted) {
      const Outcome outcome = co_await run(job);
      worst = std::max(worst, outcome);
    }
  }
  co_return worst;
}

bool Replay::is_open(const Job& job) const {
  const auto& chains = record_.of(member_.id).chains;
  return chains.contains(job.chain) && chains.at(job.chain).open.contains(job.log);
}

Async<Replay::Outcome> Replay::run(Job& job) {
  const bool takes_any = roster_.holds().policy() == config::OnOverflow::serve;
  for (LogCopy& copy : job.copies) {
    if (copy.finding() != LogCopy::Finding::sealed || copy.bytes() > roster_.most_log_bytes) {
      continue;
    }
    const bool is_whole = co_await copy.is_whole();
    if (is_whole || takes_any) {
      const Outcome outcome = co_await replay_from(copy);
      if (outcome == Outcome::interrupted || (is_whole && outcome == Outcome::done)) {
        co_return outcome;
      }
    }
  }
  if (job.log.author == roster_.process && !member_.journal().has_dropped_notes()) {
    publisher_.retire(member_.id, job.log.id);
    const std::vector<Note> notes = roster_.outbox().shared_notes(member_.journal());
    const bool is_done = co_await carry_out(notes);
    co_return is_done ? Outcome::done : Outcome::interrupted;
  }
  co_return job.lacks_keeper || std::ranges::any_of(job.copies, is_silent) ? Outcome::out_of_reach
                                                                           : Outcome::lost;
}

Async<Replay::Outcome> Replay::replay_from(LogCopy& copy) {
  bool is_intact = true;
  for (std::size_t page = 0; page < copy.pages() && !is_silent(copy); page += pages_at_once) {
    std::vector<Note> notes;
    const bool is_read =
        co_await copy.read(page, std::min(pages_at_once, copy.pages() - page), notes);
    is_intact = is_intact && is_read;
    const bool is_done = co_await carry_out(notes);
    if (!is_done) {
      co_return Outcome::interrupted;
    }
  }
  co_return is_intact ? Outcome::done : Outcome::lost;
}

Async<void> Replay::await_late_writes() {
  if (!std::exchange(has_waited_, true)) {
    Wakeup grace(roster_.background);
    co_await grace.wait(member_.link->settings().upstream.health.grace);
  }
}

Async<bool> Replay::carry_out(std::span<const Note> notes) {
  if (std::ranges::any_of(notes, &Note::in_doubt)) {
    co_await await_late_writes();
  }
  bool is_done = true;
  while (is_done && !notes.empty()) {
    // A process that has stalled must not delete what has been written since another took over.
    if (!is_current()) {
      co_return false;
    }
    const bool is_away = record_.of(member_.id).course.phase == Phase::away;
    Subcalls deletes(std::min(deletes_at_once, notes.size()));
    for (Subcall& call : deletes) {
      call.request = own_removal(Key(notes.front().key));
      // It must not be refilled from another server whose turn has not come.
      call.directives.mark = notes.front().everywhere && !is_away
                                 ? Marks::lasting(Marks(roster_.new_id(), 0).for_delete())
                                 : MarkId::none;
      call.start(*member_.link);
      notes = notes.subspan(1);
    }
    for (Subcall& call : deletes) {
      co_await call.finished();
      // A key that the server's protocol cannot carry was never stored there.
      const bool is_gone = took_effect(call.reply) || call.reply.fault == Fault::unsupported;
      roster_.context.counters.add(Count::journal_replays, is_gone ? 1 : 0);
      is_done = is_done && is_gone;
    }
  }
  co_return is_done;
}

bool Replay::is_current() const {
  return roster_.now() < record_.keepers().lease() &&
         std::ranges::all_of(jobs_, std::bind_front(&Replay::is_open, this));
}

Async<bool> Replay::flush(ReplayLease& lease) {
  const Sender server{[&](Call& call) {
    const bool is_flush = call.request.command == Command::flush_all;
    member_.link->send(call);
    if (is_flush) {
      lease.renew();
    }
  }};
  co_return co_await emptiness::flush(server);
}

Async<bool> Replay::close(bool ends_holds, SharedRecord::Edit more) {
  std::set<std::uint64_t> ids;
  std::set<std::uint64_t> unsealed;
  for (const Job& job : jobs_) {
    if (!job.is_hold || ends_holds) {
      ids.insert(job.log.id);
    }
    if (!job.is_hold && std::ranges::all_of(job.copies, is_silent)) {
      unsealed.insert(job.log.id);
    }
  }
  const SharedRecord::Edit edit = [&](Entry& entry) {
    entry.close(ids, unsealed);
    more(entry);
  };
  const bool is_closed = co_await record_.change(member_.id, edit);
  for (const Job& job : jobs_) {
    if (!is_open(job)) {
      std::ranges::for_each(job.copies, &LogCopy::remove);
    }
  }
  co_return is_closed;
}

}  // namespace keyway::sharing
