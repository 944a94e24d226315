#include "common/store/reclaimer.hpp"

#include <algorithm>

namespace keyway::store {
namespace {

constexpr auto relaxed = std::memory_order_relaxed;

/// The share of memory, in percent, above which probation is evicted from before the main queue.
constexpr std::size_t probation_percent = 10;
/// The main queue moves at least once while the store's size is written this many times, so that
/// items that were once popular do not stay for ever.
constexpr std::size_t longest_stay = 4;

/// Work is counted in items looked at, plus this much for finding a segment.
constexpr std::size_t work_per_job = 64;
/// The work that a write spends in vain on sweeping, and then on sparing used items, before it
/// gives each up. This bounds its delay in a store where everything is in use.
constexpr std::size_t patience = std::size_t{1} << 16;
constexpr std::size_t work_per_sweep = std::size_t{1} << 12;

}  // namespace

bool Reclaimer::fill(Reservation& reservation, Precedence& precedence, Second now) {
  // Each shard keeps a page of index. Nothing is evicted for an item that can never fit.
  if (reservation.wanted + shards_.size() > pool_.limit()) {
    return false;
  }
  if (!precedence) {
    const bool is_small = reservation.wanted <= pool_.limit() / 64;
    if (is_small && gather(reservation, now)) {
      return true;
    }
    pool_.release(reservation.pages);
    precedence = Precedence(precedence_);
  }
  return gather(reservation, now);
}

bool Reclaimer::gather(Reservation& reservation, Second now) {
  const std::size_t first = next_first_.fetch_add(1, relaxed);
  std::size_t work_in_vain = 0;
  std::size_t gathered = reservation.pages.count;
  while (!pool_.fill(reservation)) {
    if (reservation.pages.count > gathered) {
      gathered = reservation.pages.count;
      work_in_vain = 0;
    }
    const bool may_sweep = !evict_ || work_in_vain < patience;
    std::optional<Job> job = cheapest_job(now, first, may_sweep);
    if (!job && evict_) {
      // The pages are with a write that is under way. Once it leaves its shard, they can be
      // evicted.
      for (const auto& shard : shards_) {
        const auto entered = shard->enter(now);
      }
      job = cheapest_job(now, first, may_sweep);
    }
    if (!job) {
      return pool_.fill(reservation);
    }
    const auto entered = job->shard->enter(now);
    // Another thread may have made room while this one waited for the lock.
    if (!pool_.fill(reservation)) {
      work_in_vain += work_per_job + job->shard->run(job->chore, work_in_vain >= 2 * patience);
    }
  }
  return true;
}

bool Reclaimer::sweep(Second now) {
  std::size_t work = 0;
  for (const auto& shard : shards_) {
    do {
      const auto entered = shard->enter(now);  // This starts a delayed flush that is due.
      if (shard->outlook().sweep_at.load(relaxed) > now) {
        break;
      }
      work += work_per_job + shard->run(Chore::sweep, false);
    } while (work < work_per_sweep);
    if (work >= work_per_sweep) {
      return true;
    }
  }
  return false;
}

std::optional<Reclaimer::Job> Reclaimer::cheapest_job(Second now, std::size_t first,
                                                      bool may_sweep) const {
  Shard* due = nullptr;
  Shard* with_dead = nullptr;
  for (std::size_t step = 0; step < shards_.size(); ++step) {
    Shard* shard = shards_[(first + step) % shards_.size()].get();
    const Outlook& outlook = shard->outlook();
    if (outlook.has_wasteful.load(relaxed)) {
      return Job{shard, Chore::compact};
    }
    due = outlook.sweep_at.load(relaxed) <= now ? shard : due;
    with_dead = outlook.has_dead.load(relaxed) ? shard : with_dead;
  }
  if (due != nullptr && may_sweep) {
    return Job{due, Chore::sweep};
  }
  if (evict_) {
    return eviction();
  }
  return with_dead != nullptr ? std::optional(Job{with_dead, Chore::compact_any}) : std::nullopt;
}

std::optional<Reclaimer::Job> Reclaimer::eviction() const {
  PerQueue<Turn> oldest{{no_turn, no_turn}};
  PerQueue<Shard*> owner{};
  std::size_t probation_pages = 0;
  for (const auto& shard : shards_) {
    probation_pages += shard->outlook().probation_pages.load(relaxed);
    for (const Queue queue : {Queue::probation, Queue::main}) {
      const Turn turn = shard->outlook().oldest.of(queue).load(relaxed);
      if (turn < oldest.of(queue)) {
        oldest.of(queue) = turn;
        owner.of(queue) = shard.get();
      }
    }
  }

  const bool is_long = probation_pages * 100 >= pool_.limit() * probation_percent;
  const Turn latest = turns_.load(relaxed);
  const bool is_overdue =
      latest - std::min(latest, oldest.of(Queue::main)) > longest_stay * pool_.limit();
  Queue queue = is_long && !is_overdue ? Queue::probation : Queue::main;
  if (oldest.of(queue) >= last_turn) {
    queue = oldest.of(Queue::main) < oldest.of(Queue::probation) ? Queue::main : Queue::probation;
  }
  if (owner.of(queue) == nullptr) {
    return std::nullopt;
  }
  return Job{owner.of(queue), queue == Queue::main ? Chore::evict_main : Chore::evict_probation};
}

}  // namespace keyway::store
