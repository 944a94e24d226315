#include "proxy/downstream/window.hpp"

#include <algorithm>

#include "routing/placement/routing_prefix.hpp"

namespace keyway {
namespace {

/// The keys in flight: before the first small reply, or while memory is short; ahead of a write,
/// which keeps earlier reads of its key from being repeated; and otherwise.
constexpr std::uint32_t first_limit = 32;
constexpr std::uint32_t careful_limit = 256;
constexpr std::uint32_t full_limit = 2048;

/// Large values count against the budget from when they are asked for.
std::int64_t announced(const Slot& slot) {
  const bool counts = slot.state == Slot::State::away && slot.request.want.value &&
                      slot.weight > Window::small_value;
  return counts ? static_cast<std::int64_t>(slot.weight) : 0;
}

/// Keys that differ only in their routing prefixes may be for one item.
bool may_be_same_item(const Request& one, const Request& other) {
  if (!one.key.view().starts_with('/') && !other.key.view().starts_with('/')) {
    return one.key == other.key;
  }
  return without_routing_prefix(one.key.view()) == without_routing_prefix(other.key.view());
}

/// Equal for two such keys.
std::uint64_t item_hash(const Key& key) {
  return key.view().starts_with('/') ? hash_bytes(without_routing_prefix(key.view())) : key.hash();
}

}  // namespace

void Window::assume_value_size(std::size_t size) {
  if (!has_read_) {
    expected_value_ = size;
  }
}

std::uint32_t Window::limit_for(const Request& request, Pressure pressure) const {
  if (!has_had_small_reply_ || pressure.over_budget) {
    return first_limit;
  }
  return request.is_write() ? careful_limit : full_limit;
}

bool Window::has_room(const Request& request, Pressure pressure) const {
  if (let_go_ != 0 || (size_ >= first_limit && size_ >= limit_for(request, pressure))) {
    return false;
  }
  if (pressure.over_budget) {
    return weight_ + pressure.unsent_bytes <= small_value &&
           (!request.want.value || !has_read_ || expected_value_ <= small_value);
  }
  return weight_ + pressure.unsent_bytes < pressure.allowance;
}

void Window::mark(const Request& request) {
  marked_ = true;
  (request.is_write() ? write_bits_ : read_bits_)[item_hash(request.key) % read_bits_.size()] =
      true;
}

void Window::clear_marks() {
  read_bits_.reset();
  write_bits_.reset();
  marked_ = false;
}

bool Window::conflicts(const Request& request) {
  const bool write = request.is_write();
  const std::size_t bit = item_hash(request.key) % read_bits_.size();
  if (!write_bits_[bit] && !(write && read_bits_[bit])) {
    mark(request);
    return false;
  }
  clear_marks();
  bool found = false;
  for (const Slot& slot : slots_) {
    if (slot.state != Slot::State::done) {
      mark(slot.request);
      found =
          found || (may_be_same_item(slot.request, request) && (write || slot.request.is_write()));
    }
  }
  mark(request);
  return found;
}

void Window::set_weight(Slot& slot, Slot::State state, std::size_t weight) {
  const std::int64_t before = announced(slot);
  weight_ += weight - slot.weight;
  slot.weight = weight;
  slot.state = state;
  if (const std::int64_t change = announced(slot) - before; change != 0) {
    transit::expect(change);
  }
}

Slot& Window::push(std::unique_ptr<Slot> slot) {
  const Request& request = slot->request;
  set_weight(*slot, Slot::State::away, request.want.value ? expected_value_ : request.value.size());
  if (expected_value_ > large_value_bytes) {
    slot->directives.expected = hits_ == Hits::large ? Lane::large : Lane::unsure;
  }
  ++size_;
  slots_.push_back(*slot);
  return *slot.release();
}

void Window::note_hit(std::size_t size) {
  // The first says more than what was assumed of the client.
  expected_value_ = hits_ == Hits::none ? size : expected_value_;
  if (size <= large_value_bytes) {
    hits_ = Hits::small;
  } else {
    hits_ = hits_ == Hits::small ? Hits::mixed : Hits::large;
  }
}

bool Window::land(Slot& slot) {
  const std::size_t size = slot.reply.value.size();
  if (slot.envelope.action == Action::route) {
    slot.request.value = {};
  }
  slot.was_expected = slot.repeated || size <= 2 * slot.weight;
  set_weight(slot, Slot::State::done, size);
  has_had_small_reply_ = has_had_small_reply_ || size <= small_value;
  if (slot.request.operation() != Operation::read || !slot.request.want.value) {
    return false;
  }
  has_read_ = true;
  expected_value_ = std::max(size, expected_value_ - expected_value_ / 8);
  if (slot.reply.ok()) {
    note_hit(size);
  }
  return size > small_value;
}

[[gnu::noinline]] void Window::keep_if_room(Slot& slot, Pressure pressure) {
  // The allowance may have shrunk for the very values that were asked for under it.
  const std::size_t allowance = slot.was_expected ? full_allowance : pressure.allowance;
  const bool no_room = pressure.over_budget ||
                       weight_ + pressure.unsent_bytes > std::max(2 * allowance, pressure.loan);
  if (!no_room || (&slot == &slots_.front() && pressure.unsent_bytes < allowance &&
                   (slot.repeated || !pressure.over_budget))) {
    return;
  }
  if (!slot.reply.won && !is_written_later(slot)) {
    slot.reply = {};
    set_weight(slot, Slot::State::let_go, 0);
    ++let_go_;
  } else if (pressure.over_budget) {
    slot.reply = Reply::failure(Fault::overloaded, "out of memory writing get response");
    set_weight(slot, Slot::State::done, 0);
  }
}

/// If so, reading it again could show the client its own later write. Repeating the same touch is
/// no such write.
bool Window::is_written_later(const Slot& slot) {
  bool later = false;
  for (const Slot& other : slots_) {
    const Request& request = other.request;
    if (later && request.is_write() && may_be_same_item(request, slot.request) &&
        (request.command != slot.request.command || request.expiry != slot.request.expiry)) {
      return true;
    }
    later = later || &other == &slot;
  }
  return false;
}

std::unique_ptr<Slot> Window::pop() {
  std::unique_ptr<Slot> slot(&slots_.front());
  slot->unlink();
  weight_ -= slot->weight;
  if (--size_ == 0 && marked_) {
    clear_marks();
  }
  // Replies that have waited for an earlier one have left the processor's cache.
  if (size_ >= 2) {
    slots_.front().reply.value.prefetch();
    Call::prefetch(&slots_.after(slots_.front()));
  }
  return slot;
}

void Window::forget_let_go() {
  for (Slot& slot : slots_) {
    if (slot.state == Slot::State::let_go) {
      slot.state = Slot::State::done;
    }
  }
  let_go_ = 0;
}

Slot* Window::next_to_repeat(Pressure pressure) {
  if (let_go_ == 0 || pressure.over_budget) {
    return nullptr;
  }
  for (Slot& slot : slots_) {
    if (slot.state != Slot::State::let_go) {
      continue;
    }
    // The first must go even if those behind it fill the allowance, for they cannot leave before
    // it.
    if (pressure.unsent_bytes + (&slot == &slots_.front() ? 0 : weight_) >= pressure.allowance) {
      break;
    }
    --let_go_;
    slot.repeated = true;
    set_weight(slot, Slot::State::away, expected_value_);
    return &slot;
  }
  return nullptr;
}

}  // namespace keyway
