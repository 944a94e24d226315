#pragma once

#include <cstddef>
#include <string_view>

#include "common/buffer/blob.hpp"

namespace keyway {

/// The bytes that a decoder has not taken yet. When it takes all of a read, nothing is copied or
/// held.
class InputBuffer {
 public:
  /// Calls `decode(std::string_view&)` with what was left over, followed by `bytes`, and keeps what
  /// it leaves.
  template <typename Decode>
  void feed(std::string_view bytes, Decode decode) {
    if (left_.empty()) {
      decode(bytes);
      left_ = Blob(bytes);
      return;
    }
    left_.append(bytes);
    std::string_view input = left_.view();
    decode(input);
    left_.remove_prefix(left_.size() - input.size());
    if (left_.size() < left_.footprint() / shrink_factor) {
      left_ = Blob(left_.view());
    }
  }

  std::string_view view() const { return left_.view(); }
  bool empty() const { return left_.empty(); }
  std::size_t footprint() const { return left_.footprint(); }
  void clear() { left_ = {}; }

 private:
  static constexpr std::size_t shrink_factor = 8;

  Blob left_;
};

}  // namespace keyway
