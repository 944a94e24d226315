#include "common/store/shard.hpp"

#include <algorithm>

namespace keyway::store {

Shard::Shard(LogContext& context, const KeyHasher& hasher, std::size_t number,
             std::size_t shard_count)
    : pool_(context.pool),
      hasher_(hasher),
      number_(number),
      shard_count_(shard_count),
      index_(context.pool, hasher),
      log_(context) {}

Item* Shard::put(const Draft& draft, Item* old, Reservation& reservation) {
  const std::size_t value_size =
      draft.before.size() + (draft.keeps_old_value ? old->value_size() : 0) + draft.after.size();
  const bool fits_in_place =
      old != nullptr && !draft.keeps_old_value && old->value_size() == value_size &&
      old->head_size() ==
          Item::head_size(draft.key.size(), value_size, draft.flags, draft.cas.has_value()) &&
      may_change_in_place(*old);
  Item* item =
      fits_in_place ? &overwrite(*old, draft) : write_new(draft, old, value_size, reservation);
  if (item == nullptr) {
    return nullptr;
  }
  renew_cas(*item, draft.cas);
  item->set_accessed(now_);
  set_expiry(*item, draft.expiry);
  ++stats_.curr_items;
  ++stats_.total_items;
  stats_.bytes += item->size();
  return item;
}

Item& Shard::overwrite(Item& old, const Draft& draft) {
  uncount(old);
  const Link next = old.next;
  // It keeps its place in the queue, where it could otherwise be evicted the next moment.
  const unsigned uses = std::max(old.uses(), 1U);
  Item& item = *new (&old) Item(draft.key, old.value_size(), draft.flags, draft.cas.has_value());
  item.next = next;
  item.set_uses(uses);
  Cursor value = value_of(item);
  value.write(draft.before);
  value.write(draft.after);
  return item;
}

Item* Shard::write_new(const Draft& draft, Item* old, std::size_t value_size,
                       Reservation& reservation) {
  if (!index_.open()) {
    reservation.wanted = reservation.pages.count + 1;
    return nullptr;
  }
  Queue queue = index_.was_evicted(draft.hash) ? Queue::main : Queue::probation;
  if (old != nullptr) {
    queue = log_[log_.segment_of(*old)].queue;
  }
  const std::size_t head_size =
      Item::head_size(draft.key.size(), value_size, draft.flags, draft.cas.has_value());
  const Address address = log_.append(queue, head_size, head_size + value_size, reservation);
  if (address == no_address) {
    return nullptr;
  }

  Item& item =
      *new (pool_.at(address)) Item(draft.key, value_size, draft.flags, draft.cas.has_value());
  Cursor value = value_of(item);
  value.write(draft.before);
  if (draft.keeps_old_value) {
    value.copy_from(value_of(*old), old->value_size());
  }
  value.write(draft.after);

  if (old == nullptr) {
    index_.insert(item, draft.hash);
  } else {
    item.set_uses(old->uses());
    uncount(*old);
    index_.replace(*old, item, draft.hash);
    log_.mark_dead(*old);
  }
  return &item;
}

void Shard::erase(Item& item, Hash hash) {
  uncount(item);
  index_.erase(item, hash);
  log_.mark_dead(item);
}

void Shard::hold(Item& item, Second until) {
  uncount(item);
  item.held = true;
  set_expiry(item, until);
}

void Shard::set_expiry(Item& item, Second expiry) {
  item.expiry = expiry;
  log_.sweep_by(item, expiry);
}

void Shard::flush() {
  flush_at_ = never;
  if (flushed_version_ != version_) {
    flushed_version_ = version_;
    stats_.curr_items = 0;
    stats_.bytes = 0;
    log_.sweep_all_now();
  }
}

void Shard::run_delayed_flush() {
  const Second time = flush_at_;
  flush();
  if (now_ == time) {
    flush_at_ = time;
  }
}

void Shard::uncount(const Item& item) {
  if (!item.held && !is_flushed(item)) {
    --stats_.curr_items;
    stats_.bytes -= item.size();
  }
}

void Shard::drop_gone(Item& item, Hash hash) {
  if (!item.fetched && !item.held) {
    ++stats_.expired_unfetched;
  }
  erase(item, hash);
}

std::uint32_t Shard::list(std::uint32_t position, std::vector<ListedItem>& items) const {
  return index_.scan(position, [&](const Item& item) {
    if (!is_gone(item) && !item.held) {
      items.push_back(
          {.key = Key(item.key()),
           .expires = item.expiry == never ? 0 : item.expiry,
           .last_access = now_ - item.idle(now_),
           .cas = cas_of(item),
           .fetched = item.fetched,
           .footprint = footprint_of(item.key().size(), item.value_size(), item.flags()),
           .flags = item.flags(),
           .value_size = item.value_size()});
    }
  });
}

void Shard::add_stats_to(StoreStats& total) const {
  for (const auto counter :
       {&StoreStats::curr_items, &StoreStats::total_items, &StoreStats::bytes,
        &StoreStats::evictions, &StoreStats::evicted_unfetched, &StoreStats::reclaimed,
        &StoreStats::expired_unfetched, &StoreStats::get_expired, &StoreStats::get_flushed,
        &StoreStats::outofmemory}) {
    total.*counter += stats_.*counter;
  }
  total.hash_bytes += index_.bytes();
}

void Shard::reset_stats() {
  stats_ = {.curr_items = stats_.curr_items, .bytes = stats_.bytes};
}

}  // namespace keyway::store
