#include "common/store/page_pool.hpp"

#include <sys/mman.h>

#include <cerrno>
#include <cstring>
#include <string>
#include <system_error>
#include <utility>

namespace keyway::store {
namespace {

constexpr std::size_t huge_page_size = std::size_t{2} << 20;
constexpr std::size_t least_credit = pages_for(std::size_t{4} << 20);
/// With its credit, this is what 40 bits can address.
constexpr std::size_t most_pages = pages_for(std::size_t{768} << 30);
constexpr std::size_t most_pins_ever = pages_for(std::size_t{64} << 20);
/// A page's links and its share of the segment tables, which count against the limit too.
constexpr std::size_t bookkeeping_per_page = 12;
/// For more than this, glibc uses `rep movsb`. Into pages that are not cached, that takes five
/// times as long as its vector loop on AMD's Zen 3.
constexpr std::size_t longest_move = 2048;

std::span<char> map_lazily(std::size_t size) {
  void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (memory == MAP_FAILED) {
    throw std::system_error(errno, std::generic_category(),
                            "cannot map " + std::to_string(size >> 20) + " MiB for the store");
  }
  return {static_cast<char*>(memory), size};
}

}  // namespace

PagePool::PagePool(std::size_t memory_bytes)
    : limit_(std::min(memory_bytes / (page_size + bookkeeping_per_page), most_pages)),
      capacity_(limit_ + std::max(limit_ / 4, least_credit)),
      most_pins_(std::min(limit_ / 16, most_pins_ever)),
      mapped_pages_(1 + capacity_ + most_pins_),
      mapping_(map_lazily(mapped_pages_ * (page_size + sizeof(Links) + sizeof(Pins)))),
      base_(mapping_.data()),
      links_(reinterpret_cast<Links*>(base_ + mapped_pages_ * page_size)),
      pins_(reinterpret_cast<Pins*>(links_ + mapped_pages_)) {
  // Huge pages spare most look-ups two TLB misses. Both ends stay on small pages, so that a nearly
  // empty store is small and a full one ends at its limit. Refused advice does no harm.
  madvise(base_, mapping_.size(), MADV_NOHUGEPAGE);
  if (limit_ * page_size > huge_page_size) {
    madvise(base_ + huge_page_size, limit_ * page_size - huge_page_size, MADV_HUGEPAGE);
  }
}

PagePool::~PagePool() {
  munmap(mapping_.data(), mapping_.size());
}

std::size_t PagePool::used() const {
  const std::lock_guard lock(mutex_);
  return used_;
}

bool PagePool::fill(Reservation& reservation, Share share) {
  if (reservation.pages.count >= reservation.wanted) {
    return true;
  }
  const std::size_t allowed = reservation.on_credit ? capacity_ : limit_;
  const std::lock_guard lock(mutex_);
  if (share == Share::all_or_none &&
      used_ + reservation.wanted - reservation.pages.count > allowed) {
    return false;
  }
  for (; reservation.pages.count < reservation.wanted && used_ < allowed; ++used_) {
    push_back(reservation.pages, free_.count > 0 ? pop_front(free_) : untouched_++);
  }
  return reservation.pages.count == reservation.wanted;
}

void PagePool::release(PageList& pages) {
  if (pages.count == 0) {
    return;
  }
  const std::lock_guard lock(mutex_);
  used_ -= pages.count;
  if (pin_count_ == 0) {
    set_free(std::exchange(pages, {}));
    return;
  }
  PageList unpinned;
  while (pages.count > 0) {
    const Page page = pop_front(pages);
    if (pins_[page].count == 0) {
      push_back(unpinned, page);
    } else {
      pins_[page].released = true;
    }
  }
  set_free(unpinned);
  pages = {};
}

void PagePool::set_free(PageList pages) {
  if (pages.count > 0) {
    links_[pages.last].next = free_.first;
    free_.first = pages.first;
    free_.count += pages.count;
  }
}

template <typename Visit>
void PagePool::for_each_page(std::span<const std::string_view> runs, Visit visit) const {
  for (const std::string_view run : runs) {
    const Address first = run.data() - base_;
    for (Page page = page_of(first); page <= page_of(first + run.size() - 1); ++page) {
      visit(page);
    }
  }
}

bool PagePool::pin(std::span<const std::string_view> runs) {
  std::size_t count = 0;
  for_each_page(runs, [&](Page) { ++count; });
  const std::lock_guard lock(mutex_);
  if (pin_count_ + count > most_pins_) {
    return false;
  }
  pin_count_ += count;
  for_each_page(runs, [this](Page page) { ++pins_[page].count; });
  return true;
}

void PagePool::unpin(std::span<const std::string_view> runs) {
  const std::lock_guard lock(mutex_);
  PageList freed;
  for_each_page(runs, [&](Page page) {
    --pin_count_;
    if (--pins_[page].count == 0 && pins_[page].released) {
      pins_[page].released = false;
      push_back(freed, page);
    }
  });
  set_free(freed);
}

bool PagePool::is_pinned(Page page) const {
  const std::lock_guard lock(mutex_);
  return pins_[page].count != 0;
}

void PagePool::push_back(PageList& pages, Page page) {
  (pages.count == 0 ? pages.first : links_[pages.last].next) = page;
  pages.last = page;
  ++pages.count;
}

Page PagePool::pop_front(PageList& pages) {
  const Page page = pages.first;
  pages.first = links_[page].next;
  --pages.count;
  return page;
}

// These use memmove because GCC turns a memcpy of at most a page into `rep movs`, which is slow to
// start.

void Cursor::read(std::span<char> out) {
  advance(out.size(), [&](std::span<char> run) {
    std::memmove(out.data(), run.data(), run.size());
    out = out.subspan(run.size());
  });
}

void Cursor::write(std::span<const char> bytes) {
  advance(bytes.size(), [&](std::span<char> run) {
    while (!run.empty()) {
      const std::size_t size = std::min(run.size(), longest_move);
      std::memmove(run.data(), bytes.data(), size);
      run = run.subspan(size);
      bytes = bytes.subspan(size);
    }
  });
}

void Cursor::copy_from(Cursor source, std::size_t size) {
  advance(size, [&](std::span<char> run) { source.read(run); });
}

}  // namespace keyway::store
