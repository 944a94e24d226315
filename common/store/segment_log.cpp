#include "common/store/segment_log.hpp"

#include <algorithm>

namespace keyway::store {
namespace {

/// Other cores read the outlook often, so it is written only when it changes.
template <typename Value>
void update(std::atomic<Value>& published, Value value) {
  if (published.load(std::memory_order_relaxed) != value) {
    published.store(value, std::memory_order_relaxed);
  }
}

/// The eligible segment of the lowest rank.
template <typename Eligible, typename Rank>
std::optional<SegmentLog::Id> choose(const std::vector<Segment>& segments, Eligible eligible,
                                     Rank rank) {
  std::optional<SegmentLog::Id> best;
  for (SegmentLog::Id id = 0; id < segments.size(); ++id) {
    if (eligible(segments[id]) && (!best || rank(segments[id]) < rank(segments[*best]))) {
      best = id;
    }
  }
  return best;
}

}  // namespace

Address SegmentLog::append(Queue queue, std::size_t head_size, std::size_t size,
                           Reservation& reservation) {
  const std::optional<Id> open = open_.of(queue);
  const std::size_t room = open ? segments_[*open].room : 0;
  const std::size_t usable = room >= head_size ? room : 0;
  reservation.wanted = size > usable ? pages_for(size - usable) : 0;
  // A part would be out of reach of the write that has precedence.
  if (!pool_.fill(reservation, PagePool::Share::all_or_none)) {
    return no_address;
  }

  const Id id = open ? *open : open_segment(queue);
  Segment& segment = segments_[id];
  Address address = start_of(segment.pages.last + 1) - room;
  if (usable == 0) {
    if (room > 0) {
      *pool_.at(address) = Item::page_end;
    }
    address = start_of(reservation.pages.first);
  }
  for (std::size_t added = 0; added < reservation.wanted; ++added) {
    const Page page = pool_.pop_front(reservation.pages);
    pool_.segment_of(page) = id;
    pool_.push_back(segment.pages, page);
  }
  segment.room = static_cast<std::uint16_t>(usable + reservation.wanted * page_size - size);
  segment.bytes += size;
  ++segment.items;

  // A segment runs on until it ends near the end of a page, as the rest of that page is lost.
  const bool ends_well = std::size_t{segment.room} * 64 <= segment.bytes;
  const bool is_full = segment.bytes >= context_.segment_bytes * (ends_well ? 1 : 8);
  if (is_full) {
    close(id);
  }
  if (is_full || !open) {
    publish();
  }
  return address;
}

void SegmentLog::mark_dead(Item& item) {
  const Id id = segment_of(item);
  Segment& segment = segments_[id];
  item.dead = true;
  segment.dead_bytes += item.size();
  if (id == detached_) {
    return;
  }
  if (segment.dead_bytes == segment.bytes && segment.turn != last_turn) {
    release(id);
    publish();
    return;
  }
  update(outlook_.has_dead, true);
  if (segment.is_wasteful()) {
    update(outlook_.has_wasteful, true);
  }
}

void SegmentLog::sweep_by(const Item& item, Second time) {
  if (time == never) {
    return;
  }
  Segment& segment = segments_[segment_of(item)];
  if (time < segment.sweep_at) {
    segment.sweep_at = time;
    update(outlook_.sweep_at, std::min(time, outlook_.sweep_at.load(std::memory_order_relaxed)));
  }
}

void SegmentLog::sweep_all_now() {
  for (Segment& segment : segments_) {
    if (segment.pages.count > 0) {
      segment.sweep_at = 0;
    }
  }
  publish();
}

std::optional<SegmentLog::Id> SegmentLog::due_for_sweep(Second now) const {
  return choose(
      segments_, [now](const Segment& segment) { return segment.sweep_at <= now; },
      [](const Segment& segment) { return segment.sweep_at; });
}

std::optional<SegmentLog::Id> SegmentLog::most_dead() const {
  return choose(
      segments_, [](const Segment& segment) { return segment.dead_bytes > 0; },
      [](const Segment& segment) {
        return static_cast<double>(segment.bytes) / static_cast<double>(segment.dead_bytes);
      });
}

std::optional<SegmentLog::Id> SegmentLog::oldest(Queue queue) const {
  return choose(
      segments_,
      [queue](const Segment& segment) { return segment.pages.count > 0 && segment.queue == queue; },
      [](const Segment& segment) { return segment.turn; });
}

void SegmentLog::attach(Id id) {
  detached_.reset();
  if (segments_[id].dead_bytes == segments_[id].bytes) {
    release(id);
  }
  publish();
}

void SegmentLog::close(Id id) {
  Segment& segment = segments_[id];
  Turn step = 1;
  if (segment.turn == last_turn) {
    open_.of(segment.queue).reset();
    step = segment.pages.count;
  }
  segment.turn = context_.turns.fetch_add(step, std::memory_order_relaxed);
}

void SegmentLog::move_to_end_of_main(Id id) {
  close(id);
  segments_[id].queue = Queue::main;
}

SegmentLog::Id SegmentLog::open_segment(Queue queue) {
  const auto vacant = std::ranges::find(segments_, no_turn, &Segment::turn);
  const auto id = static_cast<Id>(vacant - segments_.begin());
  if (vacant == segments_.end()) {
    segments_.emplace_back();
  }
  segments_[id] = {.turn = last_turn, .queue = queue};
  open_.of(queue) = id;
  return id;
}

void SegmentLog::release(Id id) {
  if (segments_[id].turn == last_turn) {
    open_.of(segments_[id].queue).reset();
  }
  pool_.release(segments_[id].pages);
  segments_[id] = {};
}

void SegmentLog::publish() {
  Second sweep_at = never;
  bool has_dead = false;
  bool has_wasteful = false;
  PerQueue<Turn> oldest{{no_turn, no_turn}};
  std::size_t probation_pages = 0;
  for (const Segment& segment : segments_) {
    sweep_at = std::min(sweep_at, segment.sweep_at);
    has_dead |= segment.dead_bytes > 0;
    has_wasteful |= segment.is_wasteful();
    oldest.of(segment.queue) = std::min(oldest.of(segment.queue), segment.turn);
    probation_pages += segment.queue == Queue::probation ? segment.pages.count : 0;
  }
  update(outlook_.sweep_at, sweep_at);
  update(outlook_.has_dead, has_dead);
  update(outlook_.has_wasteful, has_wasteful);
  for (const Queue queue : {Queue::probation, Queue::main}) {
    update(outlook_.oldest.of(queue), oldest.of(queue));
  }
  update(outlook_.probation_pages, probation_pages);
}

}  // namespace keyway::store
