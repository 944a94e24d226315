#pragma once

#include "routing/chunks/pieces.hpp"

namespace keyway::chunks {

/// Reads a value that may be in pieces. The answer is the whole of one value, a miss or a failure.
class Reader {
 public:
  /// The arguments outlive it.
  Reader(Route& to, Pieces& pieces, std::size_t largest_value, const RouteContext& context)
      : to_(to), pieces_(pieces), largest_value_(largest_value), context_(context) {}

  /// If it is given `found`, that gets the value's index, or nothing.
  Async<Reply> read(const Call& call, std::optional<Index>* found = nullptr) const;

  /// A read of what stands under the key of `about` now, which no copy answers.
  static Subcall look_at(const Call& about);

 private:
  /// A miss that is not `unsure` means that the key no longer has this index.
  Async<Reply> read_pieces(const Index& index, const Call& about) const;

  Route& to_;
  Pieces& pieces_;
  std::size_t largest_value_;
  RouteContext context_;
};

/// The index that such a read has found, if it has.
inline std::optional<Index> index_in(const Call& read) {
  return read.reply.ok() ? Index::parse(read.request.key, read.reply.value.view()) : std::nullopt;
}

}  // namespace keyway::chunks
