#pragma once

#include "routing/chunks/reader.hpp"
#include "routing/core/write_scope.hpp"

namespace keyway::chunks {

/// Writes to a key whose value may be in pieces, before or afterwards. Pieces are stored before
/// their index, and removed after it has gone.
class Writer {
 public:
  struct Sizes {
    std::size_t piece = 0;
    std::size_t largest_value = 0;
  };

  /// `route` owns this and the other arguments.
  Writer(Route& route, Route& to, const Pieces& pieces, const Reader& reader, Sizes sizes)
      : route_(route), to_(to), pieces_(pieces), reader_(reader), sizes_(sizes) {}

  /// For a delete, a touch that brings no value, or a store that is not cumulative.
  Async<Reply> write(const Call& call);
  /// For an append or prepend.
  Async<Reply> concatenate(WriteScope& scope);

 private:
  bool needs_pieces(std::string_view value) const {
    return value.size() > sizes_.piece || begins_like_index(value);
  }
  Async<Reply> write_in_pieces(const Call& call);
  Async<Reply> write_item(Subcall& write);
  Async<Reply> concatenate_once(const Call& call, std::optional<Expiry> create);
  Detached sweep(const Call& about, Index index);

  Route& route_;
  Route& to_;
  const Pieces& pieces_;
  const Reader& reader_;
  Sizes sizes_;
  const RouteContext& context_ = route_.context();
  std::size_t sweeps_ = 0;
};

}  // namespace keyway::chunks
