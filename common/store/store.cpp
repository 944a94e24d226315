#include "common/store/store.hpp"

#include <algorithm>
#include <bit>
#include <utility>
#include <vector>

#include "common/store/execution.hpp"
#include "common/store/reclaimer.hpp"
#include "common/store/shard.hpp"

namespace keyway {
namespace {

using store::Second;
using store::Shard;

constexpr std::size_t kib = 1024;
/// A bucket and three items. Few chains are longer.
constexpr unsigned prefetch_depth = 4;
constexpr std::size_t set_aside_step = store::pages_for(512 * kib);
/// For work in which the time plays no part.
constexpr Second timeless = 0;

std::size_t shard_count(std::size_t memory_bytes) {
  return std::bit_floor(std::clamp<std::size_t>(memory_bytes / (2048 * kib), 1, 256));
}

/// Small enough to be reclaimed in a moment, yet large enough that a shard has few to search.
std::size_t segment_bytes(std::size_t memory_bytes) {
  return std::max(std::clamp(memory_bytes / 512, 8 * kib, 64 * kib),
                  memory_bytes / shard_count(memory_bytes) / 1024);
}

Second second_of(Time now) {
  return static_cast<Second>(unix_seconds(now));
}

}  // namespace

class Store::Shards {
 public:
  explicit Shards(const StoreOptions& options)
      : options_(options),
        hasher_(options.hash_seed),
        pool_(options.memory_bytes, options.max_value_bytes),
        context_{.pool = pool_, .segment_bytes = segment_bytes(options.memory_bytes)},
        shards_(make_shards()),
        reclaimer_(context_, shards_, options.evict) {}

  Status execute(const Request& request, Reply& reply, Second now, Values values) {
    const store::Hash hash = hasher_(request.key.view());
    Shard& shard = shard_for(hash);
    store::Reservation reservation;
    store::Reclaimer::Precedence precedence;
    const auto attempt = [&](auto step) {
      const auto entered = shard.enter(now);
      store::Execution execution(shard, request, hash, reply, reservation, options_.max_value_bytes,
                                 values);
      return (execution.*step)();
    };

    // Room is made with the shard unlocked, as it may come from any shard. The request then starts
    // afresh, since its item may have changed meanwhile.
    Status status = attempt(&store::Execution::run);
    while (status == Status::out_of_memory && reclaimer_.fill(reservation, precedence, now)) {
      status = attempt(&store::Execution::run);
    }
    if (status == Status::out_of_memory) {
      status = attempt(&store::Execution::give_up);
    }
    if (reservation.pages.count > 0) {
      pool_.release(reservation.pages);
    }
    return status;
  }

  template <typename Item, typename KeyOf>
  void prefetch(std::span<Item> items, KeyOf key_of) const {
    struct Lookup {
      std::string_view key;
      store::Hash hash;
    };
    std::array<Lookup, most_prefetched> lookups;
    const auto last = std::ranges::transform(items, lookups.begin(), [&](const Item& item) {
      return Lookup{key_of(item), hasher_(key_of(item))};
    });
    std::span open(lookups.begin(), last.out);
    for (unsigned depth = 0; depth < prefetch_depth; ++depth) {
      std::size_t going_on = 0;
      for (const Lookup lookup : open) {
        if (shard_for(lookup.hash).prefetch(lookup.key, lookup.hash, depth)) {
          open[going_on++] = lookup;
        }
      }
      open = open.first(going_on);
    }
  }

  void flush(Expiry delay, Second now) {
    const Second deadline = delay.never() ? 0 : store::deadline_of(delay, now);
    for (const auto& shard : shards_) {
      const auto entered = shard->enter(now);
      if (deadline <= now) {
        shard->flush();
      } else {
        shard->flush_at(deadline - 1);  // As in memcached, it starts a second early.
      }
    }
  }

  const StoreOptions& options() const { return options_; }

  std::size_t most_set_aside() const { return options_.evict ? pool_.most_set_aside() : 0; }

  /// In steps, so that no one of them is long enough to make the reclaimer ruthless.
  std::size_t set_aside(std::size_t pages, Second now) {
    const std::size_t wanted = options_.evict ? pages : 0;
    std::size_t aside = pool_.set_aside(std::min(wanted, pool_.aside()));
    while (aside < wanted) {
      if (const std::size_t more = pool_.set_aside(aside + set_aside_step);
          std::exchange(aside, more) >= more) {
        break;
      }
      // Room for one page means that the rest is within the lower limit.
      store::Reservation reservation{.wanted = 1};
      store::Reclaimer::Precedence precedence;
      reclaimer_.fill(reservation, precedence, now);
      pool_.release(reservation.pages);
      pool_.return_surplus();
    }
    return aside;
  }

  bool maintain(Second now) { return reclaimer_.sweep(now); }

  std::optional<Cursor> list(Cursor from, std::size_t count, std::vector<ListedItem>& items,
                             Second now) const {
    // An index has up to two buckets for each item.
    for (std::size_t buckets = 0; buckets < 8 * count && items.size() < count; ++buckets) {
      Shard& shard = *shards_[from.shard];
      const auto entered = shard.enter(now);
      from.position = shard.list(from.position, items);
      if (from.position == 0 && ++from.shard == shards_.size()) {
        return std::nullopt;
      }
    }
    return from;
  }

  bool restore(const SavedItem& item, Second now) {
    const store::Hash hash = hasher_(item.key);
    Shard& shard = shard_for(hash);
    store::Reservation reservation;
    store::Reclaimer::Precedence precedence;
    const auto attempt = [&] {
      const auto entered = shard.enter(now);
      return shard.restore(item, hash, reservation);
    };
    const bool is_allowed = item.value.size() <= options_.max_value_bytes;
    bool restored = is_allowed && attempt();
    while (is_allowed && !restored && reclaimer_.fill(reservation, precedence, now)) {
      restored = attempt();
    }
    if (reservation.pages.count > 0) {
      pool_.release(reservation.pages);
    }
    return restored;
  }

  /// Calls `visit` with each shard, under its lock.
  template <typename Visit>
  void each(Second now, Visit visit) const {
    for (const auto& shard : shards_) {
      const auto entered = shard->enter(now);
      visit(*shard);
    }
  }

  StoreStats stats(Second now) const {
    StoreStats total{.limit_maxbytes = options_.memory_bytes,
                     .total_malloced = pool_.used() * store::page_size};
    each(now, [&](const Shard& shard) { shard.add_stats_to(total); });
    return total;
  }

 private:
  Shard& shard_for(store::Hash hash) const { return *shards_[(hash >> 56) & (shards_.size() - 1)]; }

  std::vector<std::unique_ptr<Shard>> make_shards() {
    std::vector<std::unique_ptr<Shard>> shards(shard_count(options_.memory_bytes));
    for (std::size_t number = 0; number < shards.size(); ++number) {
      shards[number] = std::make_unique<Shard>(context_, hasher_, number, shards.size());
    }
    return shards;
  }

  StoreOptions options_;
  store::KeyHasher hasher_;
  store::PagePool pool_;
  store::LogContext context_;
  std::vector<std::unique_ptr<Shard>> shards_;
  store::Reclaimer reclaimer_;
};

Store::Store(const StoreOptions& options) : shards_(std::make_unique<Shards>(options)) {}

Store::~Store() = default;

void Store::execute(const Request& request, Reply& reply, Time now, Values values) {
  if (request.operation() != Operation::keyless) {
    reply.status = shards_->execute(request, reply, second_of(now), values);
  } else if (request.command == Command::flush_all) {
    shards_->flush(request.expiry.value_or(Expiry{}), second_of(now));
  } else {
    reply = Reply::failure(Fault::unsupported, "the store does not answer this command");
  }
}

const StoreOptions& Store::options() const {
  return shards_->options();
}

std::size_t Store::set_aside(std::size_t bytes, Time now) {
  return shards_->set_aside(store::pages_for(bytes), second_of(now)) * store::page_size;
}

std::size_t Store::most_set_aside() const {
  return shards_->most_set_aside() * store::page_size;
}

void Store::prefetch(std::span<const Key* const> keys) const {
  shards_->prefetch(keys.first(std::min(keys.size(), most_prefetched)),
                    [](const Key* key) { return key->view(); });
}

bool Store::maintain(Time now) {
  return shards_->maintain(second_of(now));
}

std::optional<Store::Cursor> Store::list(Cursor from, std::size_t count,
                                         std::vector<ListedItem>& items, Time now) const {
  const std::size_t first = items.size();
  const std::optional<Cursor> next = shards_->list(from, count, items, second_of(now));
  const std::chrono::seconds step = clock_step();
  for (ListedItem& item : std::span(items).subspan(first)) {
    item.expires += item.expires == 0 ? 0 : step.count();
  }
  return next;
}

Store::Progress Store::progress(Time now) const {
  Progress progress;
  shards_->each(second_of(now), [&](const Shard& shard) {
    progress.highest_cas = std::max(progress.highest_cas, shard.highest_cas());
    progress.flush = shard.next_flush() != store::never ? shard.next_flush() : progress.flush;
  });
  return progress;
}

void Store::save(Time now, const std::function<void(const SavedItem&)>& visit) const {
  shards_->each(second_of(now), [&](const Shard& shard) { shard.save(visit); });
}

void Store::resume(std::uint64_t highest_cas) {
  shards_->each(timeless, [=](Shard& shard) { shard.resume(highest_cas); });
}

std::size_t Store::restore(std::span<const SavedItem> items, Time now) {
  std::size_t restored = 0;
  while (!items.empty()) {
    const std::span batch = items.first(std::min(items.size(), most_prefetched));
    shards_->prefetch(batch, [](const SavedItem& item) { return item.key; });
    for (const SavedItem& item : batch) {
      restored += shards_->restore(item, second_of(now)) ? 1 : 0;
    }
    items = items.subspan(batch.size());
  }
  return restored;
}

void Store::resume_flush(std::int64_t time) {
  shards_->each(timeless, [=](Shard& shard) { shard.flush_at(static_cast<Second>(time)); });
}

StoreStats Store::stats(Time now) const {
  return shards_->stats(second_of(now));
}

void Store::reset_stats() {
  shards_->each(timeless, [](Shard& shard) { shard.reset_stats(); });
}

}  // namespace keyway
