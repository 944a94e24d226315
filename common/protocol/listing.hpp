#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>

#include "common/protocol/key.hpp"

namespace keyway {

/// keyway has no slab classes, and shows every item as of this one.
inline constexpr std::uint32_t only_class = 1;

/// The commands that list keys.
enum class ListingForm : std::uint8_t { cachedump, metadump, mgdump };

/// One item of a listing, free of any wire format. Times are Unix seconds.
struct ListedItem {
  Key key;
  /// Zero is never.
  std::int64_t expires = 0;
  std::int64_t last_access = 0;
  std::uint64_t cas = 0;
  bool fetched = false;
  /// What it takes in memcached, with its header and key.
  std::uint64_t footprint = 0;
  /// Not every server's listing has these two.
  std::optional<std::uint32_t> flags;
  std::optional<std::uint32_t> value_size;
};

/// An item's footprint, if memcached has its default settings.
constexpr std::uint64_t footprint_of(std::size_t key_size, std::size_t value_size,
                                     std::uint32_t flags) {
  constexpr std::size_t header_cas_and_terminators = 59;
  return header_cas_and_terminators + key_size + value_size + (flags != 0 ? sizeof flags : 0);
}

/// Takes a listing as it is made.
class ListingSink {
 public:
  enum class Room : std::uint8_t { some, none_yet, none_ever };

  virtual ~ListingSink() = default;

  /// While there is none, the listing is to pause. It may first finish a bounded batch.
  virtual Room room() const = 0;
  virtual bool needs_value_sizes() const = 0;
  virtual void take(const ListedItem& item) = 0;
};

}  // namespace keyway
