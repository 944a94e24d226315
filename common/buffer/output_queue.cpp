#include "common/buffer/output_queue.hpp"

#include <algorithm>

namespace keyway {
namespace {

constexpr std::size_t first_chunk_bytes = 2000;
constexpr std::size_t chunk_bytes = 16000;
/// Below this, a copy is cheaper than one more piece in a gather write.
constexpr std::size_t smallest_shared_value = 2048;
/// An idle connection keeps a list of this many pieces at most.
constexpr std::size_t kept_pieces = 32;

}  // namespace

void OutputQueue::append_value(const Blob& value) {
  if (value.size() < smallest_shared_value) {
    append(value.view());
    return;
  }
  end_piece();
  sealed_.push_back(value);
  sealed_bytes_ += value.size();
}

std::span<std::string_view> OutputQueue::front(std::span<std::string_view> pieces) const {
  std::size_t count = 0;
  for (std::size_t i = first_; i < sealed_.size() && count < pieces.size(); ++i) {
    count += sealed_[i].front(pieces.subspan(count)).size();
  }
  if (count < pieces.size() && !tail_.empty()) {
    pieces[count++] = tail_.view();
  }
  return pieces.first(count);
}

std::size_t OutputQueue::borrowed_bytes() const {
  std::size_t bytes = 0;
  for (const Blob& piece : sealed_) {
    bytes += piece.is_borrowed() ? piece.size() : 0;
  }
  return bytes;
}

void OutputQueue::consume(std::size_t count) {
  while (count > 0 && first_ < sealed_.size()) {
    Blob& piece = sealed_[first_];
    const std::size_t part = std::min(count, piece.size());
    piece.remove_prefix(part);
    sealed_bytes_ -= part;
    count -= part;
    if (piece.empty()) {
      piece = {};
      ++first_;
    }
  }
  tail_.remove_prefix(count);
  if (first_ * 2 >= sealed_.size()) {
    sealed_.erase(sealed_.begin(), sealed_.begin() + static_cast<std::ptrdiff_t>(first_));
    first_ = 0;
  }
  if (empty()) {
    tail_ = {};
    if (sealed_.capacity() > kept_pieces) {
      sealed_.shrink_to_fit();
    }
  }
}

[[gnu::noinline]] void OutputQueue::start_chunk(std::size_t count) {
  const std::size_t usual = empty() ? first_chunk_bytes : chunk_bytes;
  end_piece();
  tail_ = Blob::with_capacity(std::max(count, usual));
}

[[gnu::noinline]] void OutputQueue::end_piece() {
  if (!tail_.empty()) {
    sealed_.push_back(tail_);
    sealed_bytes_ += tail_.size();
    tail_.remove_prefix(tail_.size());
  }
}

}  // namespace keyway
