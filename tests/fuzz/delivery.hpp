#pragma once

#include <algorithm>
#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/protocol/reply.hpp"

/// What the targets for the two kinds of codec share.
namespace keyway::fuzz {

/// Hands bytes to a decoder in pieces, as a socket would. Each piece gets a new allocation of its
/// exact size, so that the sanitizer sees a read past its end and a view that was kept.
class Delivery {
 public:
  Delivery(std::string_view bytes, std::size_t piece) : coming_(bytes), piece_(piece) {}

  /// For the decoder to advance.
  std::string_view& input() { return input_; }

  /// False when nothing is left to come. `space` is the codec's `value_space`.
  bool more(std::span<char> space) {
    if (coming_.empty()) {
      return false;
    }
    std::string_view part = coming_.substr(0, piece_);
    if (input_.empty() && !space.empty() && piece_ % 2 == 1) {
      part = part.substr(0, space.size());
      std::ranges::copy(part, space.begin());
      input_ = {space.data(), part.size()};
    } else {
      std::vector<char> joined(input_.size() + part.size());
      std::ranges::copy(part, std::ranges::copy(input_, joined.begin()).out);
      buffer_.swap(joined);
      input_ = {buffer_.data(), buffer_.size()};
    }
    coming_.remove_prefix(part.size());
    return true;
  }

 private:
  std::string_view coming_;
  std::size_t piece_;
  std::vector<char> buffer_;
  std::string_view input_;
};

/// A piece size from 1 up that cuts `bytes` into a bounded number of pieces.
inline std::size_t piece_size(unsigned choice, std::string_view bytes) {
  return 1 + choice % 32 + bytes.size() / 256;
}

template <typename... Numbers>
void describe_numbers(std::string& text, Numbers... numbers) {
  (text.append(std::to_string(static_cast<long long>(numbers))).append(","), ...);
}

inline void describe(std::string& text, const Reply& reply) {
  describe_numbers(text, reply.status, reply.fault, reply.maybe_executed, reply.won, reply.stale,
                   reply.token_taken, reply.fetched, reply.flags, reply.size, reply.cas,
                   reply.last_access.count(), reply.number, reply.ttl.has_value(),
                   reply.ttl.value_or(Reply::forever).count());
  text.append(reply.value.view()).append(";");
}

}  // namespace keyway::fuzz
