#include "common/store/store.hpp"

#include <algorithm>
#include <bit>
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
        pool_(options.memory_bytes),
        context_{.pool = pool_, .segment_bytes = segment_bytes(options.memory_bytes)},
        shards_(make_shards()),
        reclaimer_(context_, shards_, options.evict) {}

  Status execute(const Request& request, Reply& reply, Second now) {
    const store::Hash hash = hasher_(request.key.view());
    Shard& shard = shard_for(hash);
    store::Reservation reservation;
    store::Reclaimer::Precedence precedence;
    const auto attempt = [&](auto step) {
      const auto entered = shard.enter(now);
      store::Execution execution(shard, request, hash, reply, reservation,
                                 options_.max_value_bytes);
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

  void prefetch(std::span<const Key* const> keys) const {
    struct Lookup {
      std::string_view key;
      store::Hash hash;
    };
    std::array<Lookup, most_prefetched> lookups;
    const auto last = std::ranges::transform(keys, lookups.begin(), [&](const Key* key) {
      return Lookup{key->view(), hasher_(key->view())};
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

  StoreStats stats(Second now) const {
    StoreStats total{.limit_maxbytes = options_.memory_bytes,
                     .total_malloced = pool_.used() * store::page_size};
    for (const auto& shard : shards_) {
      const auto entered = shard->enter(now);
      shard->add_stats_to(total);
    }
    return total;
  }

  void reset_stats() {
    for (const auto& shard : shards_) {
      const auto entered = shard->enter(0);  // The time plays no part.
      shard->reset_stats();
    }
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

void Store::execute(const Request& request, Reply& reply, Time now) {
  if (request.operation() != Operation::keyless) {
    reply.status = shards_->execute(request, reply, second_of(now));
  } else if (request.command == Command::flush_all) {
    shards_->flush(request.expiry.value_or(Expiry{}), second_of(now));
  } else {
    reply = Reply::failure(Fault::unsupported, "the store does not answer this command");
  }
}

void Store::prefetch(std::span<const Key* const> keys) const {
  shards_->prefetch(keys.first(std::min(keys.size(), most_prefetched)));
}

bool Store::maintain(Time now) {
  return shards_->maintain(second_of(now));
}

std::optional<Store::Cursor> Store::list(Cursor from, std::size_t count,
                                         std::vector<ListedItem>& items, Time now) const {
  return shards_->list(from, count, items, second_of(now));
}

StoreStats Store::stats(Time now) const {
  return shards_->stats(second_of(now));
}

void Store::reset_stats() {
  shards_->reset_stats();
}

}  // namespace keyway
