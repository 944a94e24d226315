#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string_view>

#include "common/buffer/blob.hpp"
#include "common/protocol/key.hpp"
#include "routing/core/unique_ids.hpp"

/// Values that are stored in pieces. This is a stored format: docs/routes.md describes it.
namespace keyway::chunks {

/// What stands under the key of such a value. Its pieces never change, and no other has them.
struct Index {
  static Index of(UniqueId id, std::string_view value, std::size_t piece_size) {
    return {id, value.size(), piece_size, hash_bytes(value)};
  }
  /// Nothing if the bytes are not an index of format 1 for this key.
  static std::optional<Index> parse(const Key& key, std::string_view bytes);
  Blob text(const Key& key) const;

  std::size_t pieces() const { return (size + piece_size - 1) / piece_size; }
  Key key_of(std::size_t piece) const;

  bool operator==(const Index&) const = default;

  UniqueId id;
  std::size_t size = 0;
  std::size_t piece_size = 0;
  std::uint64_t checksum = 0;
};

/// Such a value could be taken for an index, so it is stored in pieces however small it is.
bool begins_like_index(std::string_view value);
/// Whether it is an index in a format that this release does not know.
bool is_later_format(std::string_view value);

}  // namespace keyway::chunks
