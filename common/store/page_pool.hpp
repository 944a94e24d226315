#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <mutex>
#include <span>
#include <string_view>

namespace keyway::store {

constexpr std::size_t page_size = 4096;

/// Page 0 is never handed out, so neither a page nor an address is ever zero.
using Page = std::uint32_t;
/// A byte's offset in the pool. It fits 40 bits.
using Address = std::uint64_t;
constexpr Address no_address = 0;

constexpr Page page_of(Address address) {
  return static_cast<Page>(address / page_size);
}
constexpr Address start_of(Page page) {
  return Address{page} * page_size;
}
constexpr std::size_t pages_for(std::size_t bytes) {
  return (bytes + page_size - 1) / page_size;
}

/// Pages chained through `PagePool::next`.
struct PageList {
  Page first = 0;
  Page last = 0;
  std::uint32_t count = 0;
};

/// Pages gathered for one write. Other threads cannot take them, so a large write does not starve.
struct Reservation {
  PageList pages;
  std::size_t wanted = 0;
  /// May go past the limit. This is for work that is about to give pages back, or that cannot
  /// wait: the next ordinary write pays the debt.
  bool on_credit = false;
};

/// All the memory of a store, for items and index alike, in pages of one size. It is mapped at
/// once and becomes resident as pages are first used. Any thread may `fill`, `release` and pin; a
/// page and its links belong to whoever holds it.
class PagePool {
 public:
  /// Throws std::system_error if the address space cannot be had.
  PagePool(std::size_t memory_bytes, std::size_t max_value_bytes);
  PagePool(const PagePool&) = delete;
  PagePool& operator=(const PagePool&) = delete;
  ~PagePool();

  /// The pages that may be in use, credit aside.
  std::size_t limit() const { return limit_; }
  std::size_t used() const;

  enum class Share : std::uint8_t { what_is_free, all_or_none };
  /// Adds the wanted pages. True if the reservation has them all.
  bool fill(Reservation& reservation, Share share = Share::what_is_free);
  /// Leaves `pages` empty.
  void release(PageList& pages);

  /// Keeps pages as they are for a reader who holds no lock: if they are released meanwhile, they
  /// stay in use until `unpin`. False if that would leave too few for writes.
  bool pin(std::span<const std::string_view> runs);
  void unpin(std::span<const std::string_view> runs);
  bool is_pinned(Page page) const;
  bool has_pinned(PageList pages) const;

  /// Lowers the limit by so many pages, or by `most_set_aside`, and returns by how many. Writes
  /// then find no room until enough has been released.
  std::size_t set_aside(std::size_t pages);
  std::size_t aside() const;
  std::size_t most_set_aside() const;
  /// Hands the system the free pages that are resident beyond the lowered limit.
  void return_surplus();

  void push_back(PageList& pages, Page page);
  Page pop_front(PageList& pages);

  char* at(Address address) const { return base_ + address; }
  Page next(Page page) const { return links_[page].next; }
  /// The number that a shard gave to the segment that the page is part of.
  std::uint32_t& segment_of(Page page) { return links_[page].segment; }

 private:
  struct Links {
    Page next;
    std::uint32_t segment;
  };

  struct Pins {
    std::uint32_t count : 31;
    bool released : 1;
  };

  /// Calls `visit` with each page that the runs touch.
  template <typename Visit>
  void for_each_page(std::span<const std::string_view> runs, Visit visit) const;
  void set_free(PageList pages);
  Page take_page();
  void advise_huge_pages(int advice);

  std::size_t limit_;
  std::size_t capacity_;  ///< With credit.
  /// Pinned and set aside together. The rest is enough for any write.
  std::size_t most_withheld_;
  std::size_t mapped_pages_;
  std::span<char> mapping_;
  char* base_ = nullptr;
  Links* links_ = nullptr;
  /// Apart from the links, so that they take no memory in a store of small values.
  Pins* pins_ = nullptr;

  alignas(64) mutable std::mutex mutex_;
  PageList free_;      ///< The last released comes first: it is resident, and may be cached.
  PageList returned_;  ///< Free too, but no longer resident.
  Page untouched_ = 1;
  std::size_t used_ = 0;
  std::size_t pinned_ = 0;
  std::size_t aside_ = 0;
};

/// A position in a chain of pages, for bytes that run from one page into the next.
class Cursor {
 public:
  /// `skipped` bytes after `address`, which may reach the end of its page but not pass it.
  Cursor(const PagePool& pool, Address address, std::size_t skipped = 0)
      : pool_(&pool), address_(address + skipped), room_(room_at(address) - skipped) {}

  /// Where the next byte is. There must be one.
  Address address() {
    if (room_ == 0) {
      address_ = start_of(pool_->next(page_of(address_ - 1)));
      room_ = page_size;
    }
    return address_;
  }

  /// Passes `size` bytes, and shows `visit` each contiguous run of them.
  template <typename Visit>
  void advance(std::size_t size, Visit visit) {
    while (size > 0) {
      char* bytes = pool_->at(address());
      const std::size_t run = std::min(size, room_);
      visit(std::span<char>(bytes, run));
      address_ += run;
      room_ -= run;
      size -= run;
    }
  }

  void skip(std::size_t size) {
    advance(size, [](std::span<char>) {});
  }
  void read(std::span<char> out);
  void write(std::span<const char> bytes);
  void copy_from(Cursor source, std::size_t size);

  static constexpr std::size_t room_at(Address address) { return page_size - address % page_size; }

 private:
  const PagePool* pool_;
  Address address_;
  std::size_t room_;
};

}  // namespace keyway::store
