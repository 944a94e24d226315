#pragma once

#include <cstddef>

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

/// Hands this thread's recycled memory back to the system.
void trim();

/// A base for objects that are made for each request.
struct Allocated {
  static void* operator new(std::size_t size) {  // NOLINT(misc-new-delete-overloads): sized below
    return allocate(size);
  }
  static void operator delete(void* memory, std::size_t size) noexcept { release(memory, size); }
};

}  // namespace keyway::transit
