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

/// An append needs the old value and the new one at once.
std::size_t most_withheld(std::size_t limit, std::size_t max_value_bytes) {
  const std::size_t least = limit / 16;
  return limit - std::clamp(2 * pages_for(max_value_bytes), least, limit - least);
}

}  // namespace

PagePool::PagePool(std::size_t memory_bytes, std::size_t max_value_bytes)
    : limit_(std::min(memory_bytes / (page_size + bookkeeping_per_page), most_pages)),
      capacity_(limit_ + std::max(limit_ / 4, least_credit)),
      most_withheld_(most_withheld(limit_, max_value_bytes)),
      mapped_pages_(1 + capacity_),
      mapping_(map_lazily(mapped_pages_ * (page_size + sizeof(Links) + sizeof(Pins)))),
      base_(mapping_.data()),
      links_(reinterpret_cast<Links*>(base_ + mapped_pages_ * page_size)),
      pins_(reinterpret_cast<Pins*>(links_ + mapped_pages_)) {
  madvise(base_, mapping_.size(), MADV_NOHUGEPAGE);
  advise_huge_pages(MADV_HUGEPAGE);
}

/// Huge pages spare most look-ups two TLB misses. Both ends stay on small pages, so that a nearly
/// empty store is small and a full one ends at its limit. Refused advice does no harm.
void PagePool::advise_huge_pages(int advice) {
  if (limit_ * page_size > huge_page_size) {
    madvise(base_ + huge_page_size, limit_ * page_size - huge_page_size, advice);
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
  const std::lock_guard lock(mutex_);
  const std::size_t allowed = (reservation.on_credit ? capacity_ : limit_) - aside_;
  if (share == Share::all_or_none &&
      used_ + reservation.wanted - reservation.pages.count > allowed) {
    return false;
  }
  for (; reservation.pages.count < reservation.wanted && used_ < allowed; ++used_) {
    push_back(reservation.pages, take_page());
  }
  return reservation.pages.count == reservation.wanted;
}

Page PagePool::take_page() {
  if (free_.count > 0) {
    return pop_front(free_);
  }
  return returned_.count > 0 ? pop_front(returned_) : untouched_++;
}

void PagePool::release(PageList& pages) {
  if (pages.count == 0) {
    return;
  }
  const std::lock_guard lock(mutex_);
  if (pinned_ == 0) {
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
    used_ -= pages.count;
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
  const std::lock_guard lock(mutex_);
  std::size_t added = 0;
  for_each_page(runs, [&](Page page) { added += pins_[page].count++ == 0 ? 1 : 0; });
  if (pinned_ + added + aside_ > most_withheld_) {
    for_each_page(runs, [this](Page page) { --pins_[page].count; });
    return false;
  }
  pinned_ += added;
  return true;
}

void PagePool::unpin(std::span<const std::string_view> runs) {
  const std::lock_guard lock(mutex_);
  PageList freed;
  for_each_page(runs, [&](Page page) {
    if (--pins_[page].count != 0) {
      return;
    }
    --pinned_;
    if (pins_[page].released) {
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

bool PagePool::has_pinned(PageList pages) const {
  const std::lock_guard lock(mutex_);
  for (Page page = pages.first; pinned_ != 0 && pages.count > 0; --pages.count) {
    if (pins_[std::exchange(page, next(page))].count != 0) {
      return true;
    }
  }
  return false;
}

std::size_t PagePool::set_aside(std::size_t pages) {
  const std::lock_guard lock(mutex_);
  const std::size_t before = std::exchange(aside_, std::min(pages, most_withheld_ - pinned_));
  // The system would fill the gaps that are left in a huge page.
  if ((before == 0) != (aside_ == 0)) {
    advise_huge_pages(aside_ == 0 ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
  }
  return aside_;
}

std::size_t PagePool::aside() const {
  const std::lock_guard lock(mutex_);
  return aside_;
}

std::size_t PagePool::most_set_aside() const {
  const std::lock_guard lock(mutex_);
  return most_withheld_ - pinned_;
}

void PagePool::return_surplus() {
  const std::lock_guard lock(mutex_);
  const auto has_surplus = [this] {
    return free_.count > 0 && used_ + free_.count + aside_ > limit_;
  };
  while (has_surplus()) {
    const Page first = free_.first;
    Page end = first;
    for (; has_surplus() && free_.first == end; ++end) {
      push_back(returned_, pop_front(free_));
    }
    madvise(at(start_of(first)), start_of(end - first), MADV_DONTNEED);
  }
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
