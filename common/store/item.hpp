#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <limits>
#include <new>
#include <string_view>

#include "common/store/page_pool.hpp"

namespace keyway::store {

/// Unix time. An item is gone from the start of the second that is its expiry.
using Second = std::uint32_t;
constexpr Second never = std::numeric_limits<Second>::max();

/// An unaligned number as wide as its two parts together.
template <typename Low, typename High>
class [[gnu::packed]] Packed {
 public:
  std::uint64_t get() const { return low_ | (std::uint64_t{high_} << low_bits); }
  void set(std::uint64_t value) {
    low_ = static_cast<Low>(value);
    high_ = static_cast<High>(value >> low_bits);
  }

 private:
  static constexpr int low_bits = std::numeric_limits<Low>::digits;
  Low low_ = 0;
  High high_ = 0;
};

using Link = Packed<std::uint32_t, std::uint8_t>;

/// The start of an item in a page. After it come the key, the value's size unless it is short, the
/// client's flags unless they are zero, the CAS if a client has chosen it, and the value. All but
/// the value, the item's head, lies within one page.
class [[gnu::packed]] Item {
 public:
  /// Where an item would start, this byte says that the rest of the page is unused.
  static constexpr char page_end = '\xff';
  static constexpr std::uint8_t most_uses = 3;

  static Item& at(const PagePool& pool, Address address) {
    return *std::launder(reinterpret_cast<Item*>(pool.at(address)));
  }

  static constexpr std::size_t head_size(std::size_t key_size, std::size_t value_size,
                                         std::uint32_t flags, bool holds_cas) {
    return sizeof(Item) + key_size + (value_size >= long_value ? word : 0) +
           (flags != 0 ? word : 0) + (holds_cas ? sizeof(std::uint64_t) : 0);
  }

  /// Writes the whole head, so there must be room for `head_size` bytes.
  Item(std::string_view key, std::size_t value_size, std::uint32_t flags, bool holds_cas)
      : key_size_(static_cast<std::uint8_t>(key.size())),
        short_size_(static_cast<std::uint8_t>(std::min(value_size, long_value))),
        has_flags_(flags != 0) {
    version_.set(holds_cas ? cas_bit : 0);
    std::memmove(bytes() + sizeof(Item), key.data(), key.size());
    if (short_size_ == long_value) {
      const auto size = static_cast<std::uint32_t>(value_size);
      std::memcpy(bytes() + size_offset(), &size, word);
    }
    if (has_flags_) {
      std::memcpy(bytes() + flags_offset(), &flags, word);
    }
  }

  std::string_view key() const { return {bytes() + sizeof(Item), key_size_}; }
  std::uint32_t value_size() const {
    return short_size_ == long_value ? word_at(size_offset()) : short_size_;
  }
  std::uint32_t flags() const { return has_flags_ ? word_at(flags_offset()) : 0; }
  std::size_t head_size() const { return cas_offset() + (holds_cas() ? sizeof(std::uint64_t) : 0); }
  std::size_t size() const { return head_size() + value_size(); }

  /// Counts the writes to the shard. The CAS is made from it, unless the item holds one.
  std::uint64_t version() const { return version_.get() & ~cas_bit; }
  void set_version(std::uint64_t version) { version_.set(version | (version_.get() & cas_bit)); }
  bool holds_cas() const { return (version_.get() & cas_bit) != 0; }
  std::uint64_t held_cas() const {
    std::uint64_t cas = 0;
    std::memcpy(&cas, bytes() + cas_offset(), sizeof cas);
    return cas;
  }
  void set_held_cas(std::uint64_t cas) { std::memcpy(bytes() + cas_offset(), &cas, sizeof cas); }

  Address address(const PagePool& pool) const { return bytes() - pool.at(0); }
  Cursor value(const PagePool& pool) const { return {pool, address(pool), head_size()}; }

  /// Counts towards keeping the item when its turn for eviction comes.
  void note_use(Second now) {
    set_uses(uses() + (uses() < most_uses ? 1 : 0));
    set_accessed(now);
  }
  unsigned uses() const { return uses_; }
  void set_uses(unsigned uses) { uses_ = uses & most_uses; }

  void set_accessed(Second now) { accessed_.set(now); }
  /// Seconds since the last access, modulo 194 days. Another thread's clock may be a little ahead.
  std::uint32_t idle(Second now) const {
    constexpr std::uint32_t mask = (1U << 24) - 1;
    constexpr std::uint32_t skew = 60;
    const auto seconds = static_cast<std::uint32_t>(now - accessed_.get()) & mask;
    return seconds > mask - skew ? 0 : seconds;
  }

 private:
  static constexpr std::size_t long_value = 255;
  static constexpr std::size_t word = sizeof(std::uint32_t);
  static constexpr std::uint64_t cas_bit = std::uint64_t{1} << 47;

  char* bytes() { return reinterpret_cast<char*>(this); }
  const char* bytes() const { return reinterpret_cast<const char*>(this); }
  std::size_t size_offset() const { return sizeof(Item) + key_size_; }
  std::size_t flags_offset() const {
    return size_offset() + (short_size_ == long_value ? word : 0);
  }
  std::size_t cas_offset() const { return flags_offset() + (has_flags_ ? word : 0); }
  std::uint32_t word_at(std::size_t offset) const {
    std::uint32_t value = 0;
    std::memcpy(&value, bytes() + offset, word);
    return value;
  }

  std::uint8_t key_size_;  ///< First, and never equal to `page_end`.
  std::uint8_t short_size_;
  Packed<std::uint16_t, std::uint8_t> accessed_;
  Packed<std::uint32_t, std::uint16_t> version_;
  std::uint8_t uses_ : 2 = 0;
  bool has_flags_ : 1;

 public:
  bool fetched : 1 = false;
  bool stale : 1 = false;
  bool token_taken : 1 = false;
  /// Deleted, but kept until `expiry` to make add and replace fail.
  bool held : 1 = false;
  /// Out of the index. Its bytes wait for the segment to be compacted.
  bool dead : 1 = false;
  /// The next item in its bucket of the index.
  Link next;
  /// Changed only through the shard, which schedules the reclaiming.
  Second expiry = never;
};

static_assert(sizeof(Item) == 21);

}  // namespace keyway::store
