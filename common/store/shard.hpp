#pragma once

#include <cstddef>
#include <cstdint>
#include <mutex>
#include <optional>
#include <string_view>

#include "common/store/index.hpp"
#include "common/store/item.hpp"
#include "common/store/key_hasher.hpp"
#include "common/store/lending.hpp"
#include "common/store/segment_log.hpp"
#include "common/store/store.hpp"

namespace keyway::store {

/// An item to be written. Its value is `before`, then the old item's if that is kept, then `after`.
struct Draft {
  std::string_view key;
  Hash hash = 0;
  std::uint32_t flags = 0;
  Second expiry = never;
  std::string_view before;
  bool keeps_old_value = false;
  std::string_view after;
  /// In place of the next in the shard's sequence.
  std::optional<std::uint64_t> cas;
};

/// One step towards free pages, done on one segment.
enum class Chore : std::uint8_t {
  sweep,            ///< Drop expired and flushed items.
  compact,          ///< Copy the live items out of the most wasteful segment.
  compact_any,      ///< The same, however little it gains.
  evict_probation,  ///< Evict the unused items of the queue's oldest segment.
  evict_main,
};

/// The items whose hashes share their top bits. It knows how items are kept, and nothing of
/// commands. Everything but `outlook` needs the lock that `enter` gives, and an item stays where
/// it is only for as long as that is held.
class Shard {
 public:
  Shard(LogContext& context, const KeyHasher& hasher, std::size_t number, std::size_t shard_count);

  /// Takes the lock, and sets the time for all that is done under it.
  [[nodiscard]] std::unique_lock<std::mutex> enter(Second now) {
    std::unique_lock lock(mutex_);
    now_ = now;
    if (now >= flush_at_) {
      run_delayed_flush();
    }
    return lock;
  }

  /// See Index. It takes the lock itself, but never waits for it.
  bool prefetch(std::string_view key, Hash hash, unsigned depth) {
    const std::unique_lock lock(mutex_, std::try_to_lock);
    return lock && index_.prefetch(key, hash, depth);
  }

  const Outlook& outlook() const { return log_.outlook(); }
  Second now() const { return now_; }

  /// The item unless it has expired or been flushed. It may be `held`.
  Item* find(std::string_view key, Hash hash) {
    Item* item = index_.find(key, hash);
    if (item != nullptr && is_gone(*item)) {
      ++(is_flushed(*item) ? stats_.get_flushed : stats_.get_expired);
      drop_gone(*item, hash);
      return nullptr;
    }
    return item;
  }

  /// Writes an item with a new CAS in the place of `old`, which is what `find` gave. If the
  /// reservation cannot be filled, it changes nothing and returns null.
  Item* put(const Draft& draft, Item* old, Reservation& reservation);
  void erase(Item& item, Hash hash);
  void hold(Item& item, Second until);
  void set_expiry(Item& item, Second expiry);

  Cursor value_of(const Item& item) const { return item.value(pool_); }
  std::optional<Blob> lend_value(const Item& item) { return lend(pool_, item); }
  bool may_change_in_place(const Item& item) const { return !may_be_lent(pool_, item); }
  std::uint64_t cas_of(const Item& item) const {
    return item.holds_cas() ? item.held_cas() : cas_in_sequence(item);
  }
  /// Only an item that `holds_cas` can be given a chosen one.
  void renew_cas(Item& item, std::optional<std::uint64_t> chosen) {
    item.set_version(++version_);
    if (item.holds_cas()) {
      item.set_held_cas(chosen.value_or(cas_in_sequence(item)));
    }
  }

  /// Either one cancels a delayed flush that is still to come.
  void flush();
  /// From the start of that second, whatever is stored before its end is gone.
  void flush_at(Second time) { flush_at_ = time; }

  /// Returns the number of items that it looked at. `ruthless` evicts used items too.
  std::size_t run(Chore chore, bool ruthless);

  /// Appends the live items of one step of Index::scan, and returns what that does.
  std::uint32_t list(std::uint32_t position, std::vector<ListedItem>& items) const;

  // For Store's functions of these names, in shard_saving.cpp.
  std::uint64_t highest_cas() const { return cas_for(version_ + 1) - 1; }
  Second next_flush() const { return flush_at_; }
  void save(const std::function<void(const SavedItem&)>& visit) const;
  void resume(std::uint64_t highest_cas);
  /// As `put`, it may need the reservation filled.
  bool restore(const SavedItem& saved, Hash hash, Reservation& reservation);

  void count_out_of_memory() { ++stats_.outofmemory; }
  void add_stats_to(StoreStats& total) const;
  void reset_stats();

 private:
  std::uint64_t cas_for(std::uint64_t version) const {
    return version <= restored_version_
               ? version
               : restored_cas_ + (version - restored_version_ - 1) * shard_count_ + number_ + 1;
  }
  std::uint64_t cas_in_sequence(const Item& item) const { return cas_for(item.version()); }
  bool is_flushed(const Item& item) const { return item.version() <= flushed_version_; }
  bool is_gone(const Item& item) const { return item.expiry <= now_ || is_flushed(item); }
  void run_delayed_flush();
  void uncount(const Item& item);
  void drop_gone(Item& item, Hash hash);
  Item& overwrite(Item& old, const Draft& draft);
  Item* write_new(const Draft& draft, Item* old, std::size_t value_size, Reservation& reservation);

  // In shard_chores.cpp.
  std::optional<SegmentLog::Id> segment_for(Chore chore) const;
  void sweep(SegmentLog::Id id);
  void compact(SegmentLog::Id id);
  void evict_from(SegmentLog::Id id, bool ruthless);
  /// True if the item had expired or been flushed, and has now been dropped.
  bool reclaim(Item& item);
  void evict(Item& item);
  void move(Item& item, Queue queue);

  std::mutex mutex_;
  Second now_ = 0;
  Second flush_at_ = never;
  std::uint64_t version_ = 0;
  /// Items up to this version are flushed.
  std::uint64_t flushed_version_ = 0;
  /// Up to this version, an item has come from an earlier store, and its version is its CAS. So it
  /// needs no more memory than it did there. Later ones have a CAS above `restored_cas_`.
  std::uint64_t restored_version_ = 0;
  std::uint64_t restored_cas_ = 0;
  PagePool& pool_;
  const KeyHasher& hasher_;
  std::size_t number_;
  std::size_t shard_count_;
  Index index_;
  StoreStats stats_;
  SegmentLog log_;
};

}  // namespace keyway::store
