#pragma once

#include <cstddef>
#include <cstdint>
#include <utility>

#include "common/buffer/transit.hpp"

namespace keyway {

/// Recycles the memory of Asio's operations. They are no data in transit, and every idle client has
/// one, so they are kept out of the budget.
template <typename T>
struct HandlerAllocator {
  using value_type = T;

  HandlerAllocator() = default;
  template <typename Other>
  explicit HandlerAllocator(const HandlerAllocator<Other>& /*other*/) {}

  T* allocate(std::size_t count) {
    transit::expect(-charge(count));
    return static_cast<T*>(transit::allocate(count * sizeof(T)));
  }
  void deallocate(T* memory, std::size_t count) {
    transit::expect(charge(count));
    transit::release(memory, count * sizeof(T));
  }
  bool operator==(const HandlerAllocator&) const = default;

 private:
  static std::int64_t charge(std::size_t count) {
    return static_cast<std::int64_t>(transit::rounded(count * sizeof(T)));
  }
};

/// A completion handler whose operation uses that allocator.
template <typename Handler>
struct Recycled : Handler {
  using allocator_type = HandlerAllocator<char>;

  explicit Recycled(Handler handler) : Handler(std::move(handler)) {}
  allocator_type get_allocator() const { return {}; }
};

}  // namespace keyway
