#pragma once

#include <cstddef>
#include <cstdint>

/// Memory for data in transit: values, socket buffers and requests under way. Each thread recycles
/// a bounded amount of it, so a steady load does not reach the heap, and the total in use is what
/// `limits.buffer_mb` is compared with.
namespace keyway::transit {

/// What an allocation of `size` bytes really occupies.
std::size_t rounded(std::size_t size);

void* allocate(std::size_t size);

/// `size` is what was asked for, or its rounded form. Any thread may release.
void release(void* memory, std::size_t size) noexcept;

/// Bytes in use in the whole process. Threads report in steps of 128 KiB, to share no cache line
/// for each request.
std::size_t in_use();

/// Counts bytes that are on their way as in use (positive), or stops counting them (negative).
void expect(std::int64_t bytes);

/// This thread's part of `in_use`, plus what it has on loan.
std::size_t in_use_here();
/// Counts bytes that this thread has on loan (positive), or no longer has (negative).
void count_loan(std::int64_t bytes);

/// What has been taken from the system and not handed back: in use, recycled or left in the heap.
std::size_t resident();
/// The most that this has been since the last call.
std::size_t take_peak_resident();

/// Hands back to the system what a burst on this thread has left behind. Call it once a second.
void tidy();
/// The same for all that this thread is not using, burst or not.
void return_unused();

/// The heap is to map each block of this size or more on its own, and unmap it when it is freed.
constexpr std::size_t smallest_mapped = std::size_t{128} << 10;

/// For containers and handlers on the request path.
template <typename T>
struct Allocator {
  using value_type = T;
  static constexpr std::size_t size = sizeof(T);  // NOLINT(*-sizeof-expression): T may be a pointer

  Allocator() = default;
  template <typename Other>
  explicit Allocator(const Allocator<Other>& /*other*/) {}

  T* allocate(std::size_t count) { return static_cast<T*>(transit::allocate(count * size)); }
  void deallocate(T* memory, std::size_t count) {
    release(static_cast<void*>(memory), count * size);
  }
  bool operator==(const Allocator&) const = default;
};

/// A base for objects that are made for each request.
struct Allocated {
  static void* operator new(std::size_t size) {  // NOLINT(misc-new-delete-overloads): sized below
    return allocate(size);
  }
  static void operator delete(void* memory, std::size_t size) noexcept { release(memory, size); }
};

}  // namespace keyway::transit
