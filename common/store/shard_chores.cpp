// The part of Shard that gives memory back.

#include <algorithm>

#include "common/store/shard.hpp"

namespace keyway::store {
namespace {

/// How long a segment is left alone when little in it will expire meanwhile. Without this, expiry
/// times that are spread out would have the whole store read every second.
constexpr Second sweep_pause = 8;

}  // namespace

std::size_t Shard::run(Chore chore, bool ruthless) {
  const std::optional<SegmentLog::Id> id = segment_for(chore);
  if (!id) {
    log_.publish();
    return 0;
  }
  const std::size_t items = log_[*id].items;
  log_.detach(*id);
  switch (chore) {
    case Chore::sweep:
      sweep(*id);
      break;
    case Chore::compact:
    case Chore::compact_any:
      compact(*id);
      break;
    case Chore::evict_probation:
    case Chore::evict_main:
      evict_from(*id, ruthless);
      break;
  }
  log_.attach(*id);
  return items;
}

std::optional<SegmentLog::Id> Shard::segment_for(Chore chore) const {
  switch (chore) {
    case Chore::sweep:
      return log_.due_for_sweep(now_);
    case Chore::compact: {
      const std::optional<SegmentLog::Id> id = log_.most_dead();
      return id && log_[*id].is_wasteful() ? id : std::nullopt;
    }
    case Chore::compact_any:
      return log_.most_dead();
    case Chore::evict_probation:
      return log_.oldest(Queue::probation);
    case Chore::evict_main:
      break;
  }
  return log_.oldest(Queue::main);
}

void Shard::sweep(SegmentLog::Id id) {
  const Second after_pause = now_ + sweep_pause;
  Second earliest = never;
  std::size_t expiring_soon = 0;
  log_.for_each_item(id, [&](Item& item) {
    if (!reclaim(item)) {
      earliest = std::min(earliest, Second{item.expiry});
      expiring_soon += item.expiry < after_pause ? item.size() : 0;
    }
  });
  const bool can_wait = expiring_soon * 16 < log_[id].bytes;
  log_.set_sweep_time(id, can_wait ? std::max(earliest, after_pause) : earliest);
}

void Shard::compact(SegmentLog::Id id) {
  const Queue queue = log_[id].queue;
  log_.close(id);
  log_.for_each_item(id, [&](Item& item) {
    if (!reclaim(item)) {
      move(item, queue);
    }
  });
}

void Shard::evict_from(SegmentLog::Id id, bool ruthless) {
  const auto is_unused = [ruthless](const Item& item) { return ruthless || item.uses() == 0; };
  std::size_t unused_bytes = 0;
  log_.for_each_item(id, [&](Item& item) {
    if (!reclaim(item) && is_unused(item)) {
      unused_bytes += item.size();
    }
  });

  // A segment that is nearly all in use goes round again as it is, without being copied.
  // So does one with a value on loan, whose pages would not come free.
  const bool keep_whole = !log_[id].is_worth_compacting(log_[id].dead_bytes + unused_bytes) ||
                          (!ruthless && pool_.has_pinned(log_[id].pages));
  log_.move_to_end_of_main(id);
  log_.for_each_item(id, [&](Item& item) {
    if (is_unused(item) && !keep_whole) {
      evict(item);
      return;
    }
    item.set_uses(std::max(item.uses(), 1U) - 1);
    if (!keep_whole) {
      move(item, Queue::main);
    }
  });
}

bool Shard::reclaim(Item& item) {
  if (!is_gone(item)) {
    return false;
  }
  stats_.reclaimed += item.held ? 0 : 1;
  drop_gone(item, hasher_(item.key()));
  return true;
}

void Shard::evict(Item& item) {
  if (!item.held) {
    ++stats_.evictions;
    stats_.evicted_unfetched += item.fetched ? 0 : 1;
  }
  const Hash hash = hasher_(item.key());
  erase(item, hash);
  index_.remember_evicted(hash);
}

void Shard::move(Item& item, Queue queue) {
  Reservation reservation{.on_credit = true};
  const Address address = log_.append(queue, item.head_size(), item.size(), reservation);
  if (address == no_address) {
    pool_.release(reservation.pages);
    evict(item);
    return;
  }
  Cursor(pool_, address).copy_from(Cursor(pool_, item.address(pool_)), item.size());
  Item& moved = Item::at(pool_, address);
  index_.replace(item, moved, hasher_(item.key()));
  log_.sweep_by(moved, moved.expiry);
  log_.mark_dead(item);
}

}  // namespace keyway::store
