#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>
#include <utility>

#include "common/buffer/loan.hpp"
#include "common/prefetch.hpp"

namespace keyway {

/// A run of bytes in transit memory. Copies share the bytes, and the count of sharers is not
/// atomic: a blob and its copies stay on one thread. Only the blob that reserved the memory
/// appends to it, and bytes once appended never change.
class Blob {
 public:
  Blob() = default;
  explicit Blob(std::string_view bytes);
  Blob(const Blob& other) noexcept
      : block_(other.block_), offset_(other.offset_), size_(other.size_) {
    if (block_ != nullptr) {
      ++block_->sharers;
    }
  }
  Blob(Blob&& other) noexcept { swap(other); }
  Blob& operator=(Blob other) noexcept {
    swap(other);
    return *this;
  }
  ~Blob() {
    if (block_ != nullptr) {
      leave();
    }
  }

  /// An empty blob with room for at least `capacity` bytes.
  static Blob with_capacity(std::size_t capacity);
  /// A blob of the loan's bytes. They are copied only if `view` needs them in one run.
  static Blob borrow(std::unique_ptr<Loan> loan);

  std::size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  bool is_borrowed() const { return block_ != nullptr && block_->loan != nullptr; }
  std::string_view view() const {
    if (is_borrowed()) [[unlikely]] {
      return borrowed_view();
    }
    return {begin(), size_};
  }
  /// Fills `runs`, which is not empty, with as many of the bytes as it can, and copies none.
  /// Returns the part that it filled.
  std::span<std::string_view> front(std::span<std::string_view> runs) const;

  /// For one that is about to be copied, if it is small.
  void prefetch() const { prefetch_bytes(block_, 2 * cache_line); }

  /// The memory that this blob keeps alive.
  std::size_t footprint() const { return block_ == nullptr ? 0 : block_->capacity; }

  /// The room after the bytes. Write to its front, then `commit` as much.
  std::span<char> spare() { return {begin() + size_, footprint() - offset_ - size_}; }
  void commit(std::size_t count) { size_ += static_cast<std::uint32_t>(count); }

  /// Makes room for `capacity` bytes in all, moving the bytes if it must.
  void reserve(std::size_t capacity);
  /// Grows by half at least when it must, so that many appends take linear time.
  void append(std::string_view bytes);

  void remove_prefix(std::size_t count) {
    offset_ += static_cast<std::uint32_t>(count);
    size_ -= static_cast<std::uint32_t>(count);
  }
  void remove_suffix(std::size_t count) { size_ -= static_cast<std::uint32_t>(count); }

 private:
  /// The bytes follow it, unless it has a loan.
  struct Block {
    std::uint32_t sharers;
    std::uint32_t capacity;
    /// It is owned.
    Loan* loan;
  };

  static Block* allocate(std::size_t capacity);
  std::string_view borrowed_view() const;
  char* begin() const {
    return block_ == nullptr ? nullptr : reinterpret_cast<char*>(block_ + 1) + offset_;
  }
  void swap(Blob& other) noexcept {
    std::swap(block_, other.block_);
    std::swap(offset_, other.offset_);
    std::swap(size_, other.size_);
  }
  void leave() noexcept;

  Block* block_ = nullptr;
  std::uint32_t offset_ = 0;
  std::uint32_t size_ = 0;
};

}  // namespace keyway
