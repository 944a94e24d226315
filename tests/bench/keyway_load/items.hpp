#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>
#include <vector>

#include "tests/bench/keyway_load/options.hpp"

namespace keyway::load {

/// The key and the value of each item, computed from its number, so that checking a reply misses no
/// cache. They are the same in every run.
class Items {
 public:
  using Key = std::array<char, 20>;

  explicit Items(const Options& options);

  Key key(std::uint32_t item) const {
    // One letter for each four bits. On a little-endian machine the bits that vary come first,
    // where even a weak hash mixes them well.
    std::uint64_t letters = item;
    letters = (letters | letters << 16) & 0x0000ffff0000ffff;
    letters = (letters | letters << 8) & 0x00ff00ff00ff00ff;
    letters = (letters | letters << 4) & 0x0f0f0f0f0f0f0f0f;
    letters += 0x6161616161616161;
    Key key = stems_[item % static_cast<std::uint32_t>(stems_.size())];
    std::memcpy(&key[key.size() - sizeof letters], &letters, sizeof letters);
    return key;
  }

  std::string_view value(std::uint32_t item) const {
    return {&noise_[item % distinct_values], value_bytes_};
  }

 private:
  static constexpr std::uint32_t distinct_values = 8191;

  std::vector<Key> stems_;
  std::string noise_;
  std::size_t value_bytes_;
};

/// Which items to ask for and when to write, drawn before the clock starts.
class Schedule {
 public:
  explicit Schedule(const Options& options);

  std::uint32_t next_item() { return items_[item_cursor_++ % item_count]; }
  bool next_is_set() { return sets_[set_cursor_++ % set_count]; }

 private:
  static constexpr std::size_t item_count = std::size_t{1} << 20;
  static constexpr std::size_t set_count = 100'003;

  std::vector<std::uint32_t> items_;
  std::vector<bool> sets_;
  std::size_t item_cursor_ = 0;
  std::size_t set_cursor_ = 0;
};

}  // namespace keyway::load
