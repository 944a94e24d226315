#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <optional>
#include <vector>

#include "common/store/item.hpp"
#include "common/store/page_pool.hpp"

namespace keyway::store {

/// New items wait on probation. Those that are used there move to the main queue.
enum class Queue : std::uint8_t { probation, main };

template <typename Value>
struct PerQueue : std::array<Value, 2> {
  Value& of(Queue queue) { return (*this)[static_cast<std::size_t>(queue)]; }
  const Value& of(Queue queue) const { return (*this)[static_cast<std::size_t>(queue)]; }
};

/// A segment's place in its queue, across all shards: the lowest is the oldest. Turns advance by
/// the pages written, so a difference of two says how much has passed through the store.
using Turn = std::uint64_t;
constexpr Turn no_turn = std::numeric_limits<Turn>::max();
/// The turn of a segment that is still being written.
constexpr Turn last_turn = no_turn - 1;

/// Items written one after another into a chain of pages. It is reclaimed as a whole.
struct Segment {
  PageList pages;
  std::uint32_t items = 0;  ///< Dead ones too.
  std::size_t bytes = 0;    ///< Likewise.
  std::size_t dead_bytes = 0;
  Turn turn = no_turn;
  /// When to look for expired items in it.
  Second sweep_at = never;
  std::uint16_t room = 0;  ///< In its last page.
  Queue queue = Queue::probation;

  /// Whether to copy the rest to regain so much. This bounds the copying at 7 bytes for each one.
  bool is_worth_compacting(std::size_t gain) const { return gain > 0 && gain * 8 >= bytes; }
  bool is_wasteful() const { return is_worth_compacting(dead_bytes); }
};

/// What a shard could give back. It is written under the shard's lock and read without, as a hint.
struct alignas(64) Outlook {
  std::atomic<Second> sweep_at = never;
  std::atomic<bool> has_dead = false;
  std::atomic<bool> has_wasteful = false;
  PerQueue<std::atomic<Turn>> oldest{{no_turn, no_turn}};
  std::atomic<std::size_t> probation_pages = 0;
};

/// What the logs of all shards share.
struct LogContext {
  PagePool& pool;
  /// A segment takes no more items once it is about this large.
  std::size_t segment_bytes;
  std::atomic<Turn> turns = 0;
};

/// One shard's segments. There are few enough to search one by one, which happens a few times in
/// a segment's life and not for each item.
class SegmentLog {
 public:
  /// Stays valid while the segment lives, which a reference does not across `append`.
  using Id = std::uint32_t;

  explicit SegmentLog(LogContext& context) : context_(context), pool_(context.pool) {}

  const Outlook& outlook() const { return outlook_; }
  /// Brings the outlook up to date. Between calls it may promise too much, but not too little.
  void publish();

  const Segment& operator[](Id id) const { return segments_[id]; }
  Id segment_of(const Item& item) const { return pool_.segment_of(page_of(item.address(pool_))); }

  /// Room for an item at the end of a queue, or `no_address` if the reservation cannot be filled.
  Address append(Queue queue, std::size_t head_size, std::size_t size, Reservation& reservation);
  /// The item's bytes may be gone after this, unless its segment is detached.
  void mark_dead(Item& item);
  void sweep_by(const Item& item, Second time);
  void sweep_all_now();

  std::optional<Id> due_for_sweep(Second now) const;
  std::optional<Id> most_dead() const;
  std::optional<Id> oldest(Queue queue) const;

  /// Keeps a segment from being released until `attach`, so that its items can be visited.
  void detach(Id id) { detached_ = id; }
  /// Releases the segment if nothing in it lives.
  void attach(Id id);
  void close(Id id);
  void move_to_end_of_main(Id id);
  void set_sweep_time(Id id, Second time) { segments_[id].sweep_at = time; }

  /// Visits the items that are not dead. The segment must be detached.
  template <typename Visit>
  void for_each_item(Id id, Visit visit) {
    Cursor cursor(pool_, start_of(segments_[id].pages.first));
    for (std::uint32_t left = segments_[id].items; left > 0; --left) {
      if (*pool_.at(cursor.address()) == Item::page_end) {
        cursor.skip(Cursor::room_at(cursor.address()));
      }
      Item& item = Item::at(pool_, cursor.address());
      cursor.skip(item.size());
      if (!item.dead) {
        visit(item);
      }
    }
  }

 private:
  Id open_segment(Queue queue);
  void release(Id id);

  LogContext& context_;
  PagePool& pool_;
  /// One without pages is a vacant entry.
  std::vector<Segment> segments_;
  PerQueue<std::optional<Id>> open_{};
  std::optional<Id> detached_;
  Outlook outlook_;
};

}  // namespace keyway::store
