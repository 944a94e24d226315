// Preloaded into keyway, it counts heap allocations in the file that KEYWAY_ALLOCATIONS names.
#include <fcntl.h>
#include <sys/mman.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <cstdlib>

#include "common/file_descriptor.hpp"

namespace {

std::atomic<std::uint64_t>* map_count() {
  const char* path = std::getenv("KEYWAY_ALLOCATIONS");
  const keyway::FileDescriptor file(path == nullptr ? -1 : open(path, O_RDWR));
  void* memory = mmap(nullptr, 8, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  if (memory == MAP_FAILED) {
    std::abort();
  }
  return static_cast<std::atomic<std::uint64_t>*>(memory);
}

/// Null until this library has been initialised.
std::atomic<std::uint64_t>* const count = map_count();

void* counted(void* memory) {
  if (count != nullptr) {
    ++*count;
  }
  return memory;
}

}  // namespace

// NOLINTBEGIN(readability-identifier-naming,readability-inconsistent-*): glibc chooses the names
extern "C" {

void* __libc_malloc(std::size_t size);
void* __libc_calloc(std::size_t items, std::size_t size);
void* __libc_realloc(void* memory, std::size_t size);
void* __libc_memalign(std::size_t alignment, std::size_t size);

void* malloc(std::size_t size) noexcept {
  return counted(__libc_malloc(size));
}
void* calloc(std::size_t items, std::size_t size) noexcept {
  return counted(__libc_calloc(items, size));
}
void* realloc(void* memory, std::size_t size) noexcept {
  return counted(__libc_realloc(memory, size));
}
void* aligned_alloc(std::size_t alignment, std::size_t size) noexcept {
  return counted(__libc_memalign(alignment, size));
}
}
// NOLINTEND(readability-identifier-naming,readability-inconsistent-*)
