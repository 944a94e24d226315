#include "tests/unit/simulation/breaches.hpp"

#include <algorithm>
#include <bit>

#include "routing/placement/routing_prefix.hpp"

namespace keyway::simulation {
namespace {

using Entry = History::Entry;
using Kind = Breach::Kind;

bool is_removal(const Entry& entry) {
  return entry.deed == Deed::remove || entry.deed == Deed::remove_with_token ||
         entry.deed == Deed::expire;
}

bool is_empty_item(const History::Sight& sight) {
  return !sight.store && std::ranges::max(sight.changes) == 0;
}

/// Finds the breaches on one item.
class Search {
 public:
  Search(const History& history, std::size_t item, std::vector<Breach>& found)
      : entries_(history.entries()),
        is_counter_(history.form() == History::Form::counter),
        item_(item),
        found_(found) {
    for (const Entry& entry : entries_) {
      if (reaches(entry) && !entry.is_read() && entry.deed != Deed::gat &&
          entry.deed != Deed::touch) {
        writes_.push_back(&entry);
      }
    }
  }

  void run() {
    for (const Entry& entry : entries_) {
      if (entry.address.item != item_) {
        continue;
      }
      if (entry.ended == Time::max() && entry.process->alive()) {
        add(Kind::wrong, "was never answered", entry);
      } else if (entry.reply.failed()) {
        add(Kind::error, "failed", entry);
      } else {
        look_at_item(entry);
        look_at_token(entry);
        look_at_order(entry);
        look_at_absence(entry);
      }
    }
  }

 private:
  void add(Kind kind, const std::string& words, const Entry& entry, const Entry* other = nullptr) {
    found_.push_back({kind, words + (other != nullptr ? " " + std::to_string(other->number) : ""),
                      &entry, other});
  }

  bool reaches(const Entry& entry) const { return (entry.address.items >> item_ & 1U) != 0; }

  /// Each region runs a write for itself, so the answer may tell only of the first.
  bool is_known(const Entry& write) const {
    return !write.reply.failed() &&
           (write.address.item == item_ || write.is_plain() || write.needs_token());
  }

  /// Whether it was acknowledged as having replaced, changed or removed the item.
  bool took_effect(const Entry& write) const {
    if (!is_known(write)) {
      return false;
    }
    if (write.deed == Deed::lease) {
      return write.reply.won && !write.reply.stale;
    }
    return write.reply.ok() ||
           (write.deed == Deed::remove && write.reply.status == Status::not_found);
  }

  /// A lease that has timed out in one place may be made there, though another had the item.
  bool may_have_run(const Entry& write) const {
    return !is_known(write) || took_effect(write) || write.deed == Deed::lease;
  }

  /// One client's commands on one key stay in order even when they are pipelined. A write that has
  /// failed may yet run after those of other processes.
  static bool precedes(const Entry& first, const Entry& second) {
    if (first.number >= second.number ||
        (first.reply.failed() && first.process != second.process)) {
      return false;
    }
    return first.ended <= second.began ||
           (first.client == second.client && without_routing_prefix(first.address.key) ==
                                                 without_routing_prefix(second.address.key));
  }

  /// Whether `entry` met an item from before `write`, if it met the one that `origin` made.
  bool ignores(const Entry& entry, const Entry& origin, const Entry& write) const {
    // A lease follows a miss, and replaces nothing.
    if (!took_effect(write) || write.deed == Deed::lease || !precedes(write, entry)) {
      return false;
    }
    if (write.deed == Deed::change) {
      const bool was_on_it = write.sight && write.sight->store == origin.number;
      return entry.sight && entry.sight->changes[write.detail] == 0 &&
             (was_on_it || precedes(origin, write));
    }
    return precedes(origin, write) && (write.deed != Deed::invalidate || looks_fresh(entry, write));
  }

  /// Only a meta read tells that an item is stale, and a change may end that.
  bool looks_fresh(const Entry& read, const Entry& staling) const {
    return (read.deed == Deed::meta_get || read.deed == Deed::lease) && !read.reply.stale &&
           std::ranges::none_of(writes_, [&](const Entry* write) {
             return write->deed == Deed::change && !precedes(*write, staling) &&
                    !precedes(read, *write);
           });
  }

  /// The earliest to be acknowledged of the writes that it ignores.
  const Entry* first_ignored(const Entry& entry, const Entry& origin) const {
    const Entry* first = nullptr;
    for (const Entry* write : writes_) {
      if (ignores(entry, origin, *write) && (first == nullptr || write->ended < first->ended)) {
        first = write;
      }
    }
    return first;
  }

  bool may_be_origin(const Entry& write, const Entry& entry) const {
    const bool empties = write.deed == Deed::lease || write.deed == Deed::empty;
    if (precedes(entry, write) || !may_have_run(write)) {
      return false;
    }
    if (!entry.sight) {
      return &write != &entry && (write.stores() || empties);
    }
    return entry.sight->store ? write.number == entry.sight->store : empties;
  }

  /// For whatever has met an item. Of the writes that may have made it, the kindest counts.
  void look_at_item(const Entry& entry) {
    const bool is_refused_add = entry.deed == Deed::add && entry.reply.status == Status::not_stored;
    const bool needs_item = entry.deed == Deed::replace || entry.deed == Deed::change;
    if (!entry.sight && !is_refused_add && !(needs_item && entry.reply.ok())) {
      return;
    }
    if (entry.sight && !entry.sight->is_intact) {
      add(is_counter_ ? Kind::miscounted : Kind::wrong,
          "got a value that is not whole, or is another key's", entry);
      return;
    }
    if (entry.sight && std::ranges::max(entry.sight->changes) > 1) {
      add(Kind::miscounted, "saw a change that ran twice", entry);
    }
    const Entry* ignored = nullptr;
    for (const Entry* origin : writes_) {
      if (!may_be_origin(*origin, entry)) {
        continue;
      }
      const Entry* first = first_ignored(entry, *origin);
      if (first == nullptr) {
        look_at_staleness(entry, *origin);
        return;
      }
      ignored = ignored == nullptr || first->ended > ignored->ended ? first : ignored;
    }
    if (ignored != nullptr) {
      add(Kind::old, "met an old value, from before", entry, ignored);
    } else {
      add(Kind::misplaced, "met a value that had not been stored there", entry);
    }
  }

  const Entry* write_since_token(const Entry& entry) const {
    const Entry& read = entries_[entry.detail];
    const auto found = std::ranges::find_if(writes_, [&](const Entry* write) {
      // memcached leaves an item its token when it empties it.
      return took_effect(*write) && write->deed != Deed::empty && write->deed != Deed::lease &&
             (write->address.items >> entry.address.item & 1U) != 0 && precedes(read, *write) &&
             precedes(*write, entry);
    });
    return found != writes_.end() ? *found : nullptr;
  }

  void look_at_staleness(const Entry& read, const Entry& origin) {
    if (read.sight && origin.deed == Deed::cas_or_stale && looks_fresh(read, origin)) {
      if (const Entry* write = write_since_token(origin)) {
        add(Kind::old, "took for fresh an old value, whose token was from before", read, write);
      }
    }
  }

  void look_at_token(const Entry& entry) {
    if (entry.needs_token() && entry.deed != Deed::cas_or_stale && entry.reply.ok()) {
      if (const Entry* write = write_since_token(entry)) {
        add(Kind::old, "succeeded with the token of an old value, from before", entry, write);
      }
    }
  }

  bool is_long_after_writes(const Entry& read) const {
    return std::ranges::all_of(writes_, [&](const Entry* write) {
      return precedes(read, *write) ||
             (write->ended != Time::max() && write->ended + 1s < read.began);
    });
  }

  /// Compares it with the earlier increments or reads.
  void look_at_order(const Entry& entry) {
    if (!entry.sight || !entry.sight->store) {
      return;
    }
    const History::Sight& sight = *entry.sight;
    if (entry.deed == Deed::change) {
      for (const Entry* other : writes_) {
        if (other->number < entry.number && other->deed == Deed::change && is_known(*other) &&
            other->sight && other->sight->store == sight.store && !precedes(*other, entry) &&
            sight.changes[other->detail] == 0 && other->sight->changes[entry.detail] == 0) {
          add(Kind::two_deciders, "counted from the same number as", entry, other);
        }
      }
    } else if (entry.is_read() && took_effect(entries_[*sight.store]) &&
               is_long_after_writes(entry)) {
      const auto came_between = [&](const Entry* write) {
        return write->number > settled_->number && write->number < entry.number;
      };
      if (settled_ != nullptr && settled_->sight && settled_->sight->store != sight.store &&
          std::ranges::none_of(writes_, came_between)) {
        add(Kind::disagreement, "read another winner than", entry, settled_);
      }
      settled_ = &entry;
    }
  }

  /// Whether nothing can have removed what `store` made before `entry` came.
  bool outlasts(const Entry& store, const Entry& entry) const {
    return std::ranges::none_of(writes_, [&](const Entry* write) {
      return is_removal(*write) && !precedes(*write, store) && !precedes(entry, *write);
    });
  }

  bool has_made_item(const Entry& entry) const {
    return (entry.deed == Deed::add || entry.deed == Deed::lease) && took_effect(entry) &&
           (!entry.sight || is_empty_item(*entry.sight));
  }

  void look_at_absence(const Entry& entry) {
    const bool missed = entry.deed != Deed::add && (entry.reply.status == Status::not_found ||
                                                    entry.reply.status == Status::not_stored);
    if ((!missed && !has_made_item(entry)) || is_removal(entry)) {
      return;
    }
    for (const Entry* store : writes_) {
      if (store->number >= entry.number || !outlasts(*store, entry)) {
        continue;
      }
      if (store->stores() && took_effect(*store) && precedes(*store, entry)) {
        add(Kind::loss, "did not find the item of", entry, store);
        return;
      }
      if (has_made_item(*store) && has_made_item(entry) && outlasts(entry, *store)) {
        add(Kind::loss, "was granted the same lock as", entry, store);
        return;
      }
    }
  }

  const std::deque<Entry>& entries_;
  bool is_counter_;
  std::size_t item_;
  std::vector<Breach>& found_;
  /// Those that may have changed the item's value.
  std::vector<const Entry*> writes_;
  /// The latest hit that came long after the writes.
  const Entry* settled_ = nullptr;
};

}  // namespace

std::vector<Breach> breaches_in(const History& history) {
  std::uint64_t items = 0;
  for (const Entry& entry : history.entries()) {
    items |= entry.address.items;
  }
  std::vector<Breach> found;
  for (; items != 0; items &= items - 1) {
    Search(history, std::countr_zero(items), found).run();
  }
  return found;
}

}  // namespace keyway::simulation
