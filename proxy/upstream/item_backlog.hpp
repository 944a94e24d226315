#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <optional>

#include "common/buffer/transit.hpp"
#include "common/protocol/listing.hpp"

namespace keyway {

/// A queue of listed items in transit memory, where each takes about 50 bytes besides its key.
class ItemBacklog {
 public:
  bool empty() const { return facts_.empty(); }
  std::size_t bytes() const { return (facts_.size() * sizeof(Facts)) + keys_.size(); }

  void push(const ListedItem& item);
  /// It is not empty.
  ListedItem pop();

 private:
  struct Facts {
    std::int64_t expires;
    std::int64_t last_access;
    std::uint64_t cas;
    std::uint32_t footprint;
    std::optional<std::uint32_t> flags;
    std::optional<std::uint32_t> value_size;
    bool fetched;
    std::uint8_t key_size;
  };

  std::deque<Facts, transit::Allocator<Facts>> facts_;
  std::deque<char, transit::Allocator<char>> keys_;
};

}  // namespace keyway
