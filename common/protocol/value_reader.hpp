#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <string_view>
#include <utility>

#include "common/buffer/blob.hpp"

namespace keyway {

/// Collects a value of known size that may arrive in many reads. Memory follows the bytes that
/// came, not the size announced, so announcing a value and never sending it costs next to nothing.
class ValueReader {
 public:
  void start(std::size_t size) { missing_ = size; }

  /// Takes what belongs to the value from the front of `input`. True once the value is whole.
  bool feed(std::string_view& input) {
    const std::string_view part = input.substr(0, missing_);
    if (part.data() == value_.spare().data()) {
      value_.commit(part.size());
    } else if (part.size() == missing_ && value_.empty()) {
      value_ = Blob(part);
    } else {
      if (part.size() > value_.spare().size()) {
        // A step that would come near the whole is not worth the copy that it leads to.
        const std::size_t whole = value_.size() + missing_;
        const std::size_t step = (value_.size() + part.size()) * growth;
        value_.reserve(step * growth >= whole ? whole : step);
      }
      value_.append(part);
    }
    input.remove_prefix(part.size());
    missing_ -= part.size();
    return missing_ == 0;
  }

  /// Where the next bytes of the value belong. Bytes read to there are fed without a copy.
  std::span<char> space() {
    return value_.spare().first(std::min(missing_, value_.spare().size()));
  }

  /// Whether the rest of the value needs more memory.
  bool will_grow() { return missing_ > value_.spare().size(); }
  std::string_view so_far() const { return value_.view(); }
  std::size_t footprint() const { return value_.footprint(); }
  Blob take() { return std::exchange(value_, {}); }

 private:
  static constexpr std::size_t growth = 8;

  Blob value_;
  std::size_t missing_ = 0;
};

}  // namespace keyway
