#include "common/buffer/transit.hpp"

#include <malloc.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <bit>
#include <cstdint>
#include <cstdlib>
#include <new>
#include <utility>

#include "common/prefetch.hpp"

namespace keyway::transit {
namespace {

constexpr std::size_t smallest = 64;
constexpr std::size_t largest_recycled = std::size_t{2} << 20;
/// Of the block that is to be allocated next. It is enough for a request.
constexpr std::size_t most_prefetched = 768;
constexpr std::int64_t report_step = std::int64_t{128} << 10;
constexpr std::size_t worth_returning = std::size_t{1} << 20;
#ifdef KEYWAY_SANITIZED
constexpr std::size_t recycle_limit = 0;  // Recycling would hide a use after free.
#else
constexpr std::size_t recycle_limit = std::size_t{8} << 20;
#endif

struct SizeClass {
  std::size_t index;
  std::size_t size;
};

/// Four classes to each doubling, so that rounding wastes at most a fifth.
constexpr SizeClass classify(std::size_t size) {
  const std::size_t last = std::max(size, smallest) - 1;
  const std::size_t shift = std::bit_width(last) - 3;
  const std::size_t steps = last >> shift;
  return {shift * 4 + steps - 19, (steps + 1) << shift};
}

static_assert(classify(1).index == 0 && classify(smallest + 1).index == 1);

struct FreeBlock {
  FreeBlock* next;
};

/// Trivially destructible, so that reaching it costs no initialisation check.
struct ThreadCache {
  std::array<FreeBlock*, classify(largest_recycled).index + 1> lists{};
  std::size_t recycled = 0;
  std::int64_t unreported = 0;
  /// What it has reported, and what it has on loan.
  std::int64_t own = 0;
  /// Since the last `tidy`.
  std::size_t allocated = 0;
  /// Freed blocks that the heap keeps until it is trimmed, less those taken from there since.
  std::size_t left_in_heap = 0;
};

std::atomic<std::int64_t> reported{0};
/// Apart from the above, since these change only when a thread's cache is of no help.
alignas(cache_line) std::atomic<std::size_t> resident_bytes{0};
std::atomic<std::size_t> peak_resident_bytes{0};
constinit thread_local ThreadCache cache;

void report() {
  reported.fetch_add(cache.unreported, std::memory_order_relaxed);
  cache.own += std::exchange(cache.unreported, 0);
}

[[gnu::noinline]] void* take_from_heap(std::size_t size) {
  const std::size_t reused = size < smallest_mapped ? std::min(size, cache.left_in_heap) : 0;
  cache.left_in_heap -= reused;
  if (reused < size) {
    // A peak that is lost in a race only has its owner ask for the memory again.
    if (const std::size_t total = resident_bytes += size - reused; total > peak_resident_bytes) {
      peak_resident_bytes = total;
    }
  }
  return ::operator new(size);
}

[[gnu::noinline]] void give_to_heap(void* memory, std::size_t size) {
  ::operator delete(memory);
  if (size < smallest_mapped) {
    cache.left_in_heap += size;
  } else {
    resident_bytes -= size;
  }
}

void empty_cache() {
  std::size_t size = 0;
  for (FreeBlock*& list : cache.lists) {
    size = classify(size + 1).size;
    while (FreeBlock* block = list) {
      list = block->next;
      give_to_heap(block, size);
    }
  }
  cache.recycled = 0;
}

void trim_heap() {
  if (cache.left_in_heap > worth_returning) {
#if defined(__GLIBC__) && !defined(KEYWAY_SANITIZED)  // A sanitizer has an allocator of its own.
    malloc_trim(0);
#endif
    resident_bytes -= std::exchange(cache.left_in_heap, 0);
  }
}

}  // namespace

void expect(std::int64_t bytes) {
  cache.unreported += bytes;
  if (std::abs(cache.unreported) >= report_step) {
    report();
  }
}

std::size_t rounded(std::size_t size) {
  return classify(size).size;
}

void* allocate(std::size_t size) {
  const SizeClass size_class = classify(size);
  expect(static_cast<std::int64_t>(size_class.size));
  cache.allocated += size_class.size;
  if (size <= largest_recycled) {
    if (FreeBlock* block = cache.lists[size_class.index]) {
      cache.lists[size_class.index] = block->next;
      prefetch_bytes(block->next, std::min(size, most_prefetched));
      cache.recycled -= size_class.size;
      return block;
    }
  }
  return take_from_heap(size_class.size);
}

void release(void* memory, std::size_t size) noexcept {
  const SizeClass size_class = classify(size);
  expect(-static_cast<std::int64_t>(size_class.size));
  if (size > largest_recycled || cache.recycled + size_class.size > recycle_limit) {
    give_to_heap(memory, size_class.size);
    return;
  }
  cache.lists[size_class.index] = new (memory) FreeBlock{cache.lists[size_class.index]};
  cache.recycled += size_class.size;
}

std::size_t in_use() {
  const std::int64_t total = reported.load(std::memory_order_relaxed) + cache.unreported;
  return static_cast<std::size_t>(std::max<std::int64_t>(total, 0));
}

std::size_t in_use_here() {
  return static_cast<std::size_t>(std::max<std::int64_t>(cache.own + cache.unreported, 0));
}

void count_loan(std::int64_t bytes) {
  cache.own += bytes;
}

std::size_t resident() {
  return resident_bytes.load(std::memory_order_relaxed);
}

std::size_t take_peak_resident() {
  return std::max(peak_resident_bytes.exchange(resident()), resident());
}

void tidy() {
  // A cache that is not turned over once in a period is larger than the load needs.
  if (cache.recycled > worth_returning && cache.allocated < cache.recycled) {
    empty_cache();
  }
  cache.allocated = 0;
  report();
  trim_heap();
}

void return_unused() {
  if (cache.recycled > worth_returning) {
    empty_cache();
  }
  trim_heap();
}

}  // namespace keyway::transit
