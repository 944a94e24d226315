#pragma once

#include <charconv>
#include <concepts>
#include <cstddef>
#include <cstring>
#include <span>
#include <string_view>
#include <vector>

#include "common/buffer/blob.hpp"

namespace keyway {

/// Bytes waiting for a socket. Small pieces are copied together; large values are only referred
/// to, and leave in a gather write. An empty queue holds no buffer.
class OutputQueue {
 public:
  /// Room for `count` bytes or more. Write to it, then `commit` the end of what was written.
  char* prepare(std::size_t count) {
    if (tail_.spare().size() < count) {
      start_chunk(count);
    }
    return tail_.spare().data();
  }
  void commit(const char* end) { tail_.commit(end - tail_.spare().data()); }

  void append(std::string_view bytes) {
    if (!bytes.empty()) {
      std::memcpy(prepare(bytes.size()), bytes.data(), bytes.size());
      tail_.commit(bytes.size());
    }
  }
  void append_number(std::integral auto number) {
    constexpr std::size_t longest = 21;
    char* start = prepare(longest);
    commit(std::to_chars(start, start + longest, number).ptr);
  }
  void append_value(const Blob& value);
  /// What is appended next starts another piece.
  void end_piece();

  std::size_t size() const { return sealed_bytes_ + tail_.size(); }
  bool empty() const { return size() == 0; }
  /// The part of `size` that takes no memory of its own.
  std::size_t borrowed_bytes() const;

  /// Fills `pieces` from the front of the queue and returns the part that it filled.
  std::span<std::string_view> front(std::span<std::string_view> pieces) const;
  void consume(std::size_t count);

 private:
  void start_chunk(std::size_t count);

  std::vector<Blob> sealed_;
  std::size_t first_ = 0;  ///< Those before it have been consumed.
  std::size_t sealed_bytes_ = 0;
  Blob tail_;
};

}  // namespace keyway
