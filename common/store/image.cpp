#include "common/store/image.hpp"

#include <xxhash.h>

#include <algorithm>
#include <array>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

namespace keyway::image {
namespace {

using std::chrono::seconds;

/// A block is closed once it has this much.
constexpr std::size_t block_bytes = std::size_t{256} << 10;
constexpr std::size_t block_head_bytes = 12;
constexpr std::size_t summary_bytes = 32;
constexpr std::size_t item_head_bytes = 26;
/// Two processes may differ by this much on the time, without anybody having set it.
constexpr seconds clock_margin{2};
constexpr std::int64_t end_of_time = std::numeric_limits<std::uint32_t>::max();

enum Bit : std::uint8_t { fetched = 1, stale = 2, token_taken = 4, held = 8 };

template <std::size_t Size>
void append_number(std::string& bytes, std::uint64_t number) {
  std::array<char, Size> digits{};
  for (std::size_t index = 0; index < Size; ++index) {
    digits[index] = static_cast<char>(number >> (8 * index));
  }
  bytes.append(digits.data(), Size);
}

/// `bytes` has enough.
template <std::size_t Size>
std::uint64_t take_number(std::string_view& bytes) {
  std::uint64_t number = 0;
  for (std::size_t index = 0; index < Size; ++index) {
    number |= std::uint64_t{static_cast<unsigned char>(bytes[index])} << (8 * index);
  }
  bytes.remove_prefix(Size);
  return number;
}

/// Zero stands for no time at all, and stays.
std::int64_t shifted(std::uint64_t time, seconds by) {
  const auto bounded = static_cast<std::int64_t>(std::min<std::uint64_t>(time, end_of_time));
  return time == 0 ? 0 : std::clamp<std::int64_t>(bounded + by.count(), 1, end_of_time - 1);
}

/// Each checksum covers all the blocks before it too, so none can be lost, repeated or moved.
std::uint64_t checksum_after(std::uint64_t previous, std::string_view block) {
  return XXH3_64bits_withSeed(block.data(), block.size(), previous);
}

class BlockReader {
 public:
  BlockReader(std::size_t size, const Source& source) : left_(size), source_(source) {}

  std::optional<std::string_view> take(std::size_t size) {
    if (size > left_) {
      return std::nullopt;
    }
    left_ -= size;
    buffer_.resize(size);
    return source_(buffer_) ? std::optional<std::string_view>(buffer_) : std::nullopt;
  }

  /// Nothing if it is cut short or damaged.
  std::optional<std::string_view> next() {
    std::optional<std::string_view> head = take(block_head_bytes);
    if (!head) {
      return std::nullopt;
    }
    const std::uint64_t size = take_number<4>(*head);
    const std::uint64_t checksum = take_number<8>(*head);
    const std::optional<std::string_view> block = take(size);
    return block && checksum_after(std::exchange(checksum_, checksum), *block) == checksum
               ? block
               : std::nullopt;
  }

  bool at_end() const { return left_ == 0; }

 private:
  std::size_t left_;
  const Source& source_;
  std::string buffer_;
  std::uint64_t checksum_ = 0;
};

void append_item(std::string& block, const SavedItem& item, seconds skew) {
  append_number<1>(block, item.key.size());
  append_number<1>(block, (item.fetched ? fetched : 0) | (item.stale ? stale : 0) |
                              (item.token_taken ? token_taken : 0) | (item.held ? held : 0));
  append_number<4>(block, item.value.size());
  append_number<4>(block, item.flags);
  append_number<4>(block, shifted(item.expires, skew));
  append_number<4>(block, shifted(item.last_access, skew));
  append_number<8>(block, item.cas);
  block.append(item.key).append(item.value);
}

std::optional<SavedItem> take_item(std::string_view& block, seconds skew) {
  if (block.size() < item_head_bytes) {
    return std::nullopt;
  }
  const std::uint64_t key_size = take_number<1>(block);
  const std::uint64_t bits = take_number<1>(block);
  const std::uint64_t value_size = take_number<4>(block);
  SavedItem item{.flags = static_cast<std::uint32_t>(take_number<4>(block)),
                 .expires = shifted(take_number<4>(block), -skew),
                 .last_access = shifted(take_number<4>(block), -skew),
                 .cas = take_number<8>(block),
                 .fetched = (bits & fetched) != 0,
                 .stale = (bits & stale) != 0,
                 .token_taken = (bits & token_taken) != 0,
                 .held = (bits & held) != 0};
  if (key_size == 0 || key_size > Key::max_size || key_size + value_size > block.size()) {
    return std::nullopt;
  }
  item.key = block.substr(0, key_size);
  item.value = block.substr(key_size, value_size);
  block.remove_prefix(key_size + value_size);
  return item;
}

/// Empty if it is this format's.
std::string judge_header(BlockReader& blocks) {
  const std::optional<std::string_view> start = blocks.take(header.size());
  if (!start || !start->starts_with(header.substr(0, header.size() - 1))) {
    return "it is damaged, or not a store of keyway's";
  }
  if (*start != header) {
    return "its format has version " + std::to_string(static_cast<unsigned char>(start->back())) +
           ", which this keyway does not know";
  }
  return blocks.at_end() ? "keyway did not stop cleanly" : "";
}

/// False if the image turns out not to be whole.
bool read_items(BlockReader& blocks, Store& store, Clocks clocks, Reading& reading) {
  std::vector<SavedItem> items;
  for (std::optional<std::string_view> block = blocks.next(); block; block = blocks.next()) {
    if (block->empty()) {
      return blocks.at_end();
    }
    while (!block->empty()) {
      const std::optional<SavedItem> item = take_item(*block, clocks.skew);
      if (!item) {
        return false;
      }
      if (item->expires == 0 || item->expires > unix_seconds(clocks.now)) {
        items.push_back(*item);
      }
    }
    const std::size_t restored = store.restore(items, clocks.now);
    reading.items += restored;
    reading.refused += items.size() - restored;
    items.clear();
  }
  return false;
}

}  // namespace

std::size_t write(const Store& store, Time began, Clocks clocks,
                  const std::function<void(std::string_view)>& sink) {
  std::string block;
  std::uint64_t checksum = 0;
  const auto close_block = [&] {
    checksum = checksum_after(checksum, block);
    std::string head;
    append_number<4>(head, block.size());
    append_number<8>(head, checksum);
    sink(head);
    sink(block);
    block.clear();
  };
  sink(header);
  const Store::Progress progress = store.progress(clocks.now);
  for (const std::int64_t time : {unix_seconds(clocks.now), unix_seconds(began), progress.flush}) {
    append_number<8>(block, shifted(time, clocks.skew));
  }
  append_number<8>(block, progress.highest_cas);
  close_block();

  std::size_t count = 0;
  store.save(clocks.now, [&](const SavedItem& item) {
    if (block.size() >= block_bytes) {
      close_block();
    }
    append_item(block, item, clocks.skew);
    ++count;
  });
  if (!block.empty()) {
    close_block();
  }
  close_block();
  return count;
}

std::size_t most_bytes(const Store& store, Time now) {
  const StoreStats stats = store.stats(now);
  // An item's header is at least this long in the store. Delete holds are not counted as items.
  constexpr std::size_t stored_head_bytes = 21;
  const std::size_t uncounted =
      stats.total_malloced - std::min(stats.total_malloced, stats.hash_bytes + stats.bytes);
  const std::size_t items = stats.bytes +
                            (stats.curr_items * (item_head_bytes - stored_head_bytes)) +
                            (uncounted / stored_head_bytes * item_head_bytes);
  return header.size() + summary_bytes + items + ((items / block_bytes + 3) * block_head_bytes);
}

Reading read(std::size_t size, const Source& source, Store& store, Clocks clocks) {
  constexpr std::string_view damaged = "it is damaged or cut short";
  BlockReader blocks(size, source);
  if (std::string error = judge_header(blocks); !error.empty()) {
    return {.error = std::move(error)};
  }
  std::optional<std::string_view> summary = blocks.next();
  if (!summary || summary->size() != summary_bytes) {
    return {.error = std::string(damaged)};
  }
  const auto take_time = [&] { return shifted(take_number<8>(*summary), -clocks.skew); };
  if (Time{seconds{take_time()}} > clocks.now + clock_margin) {
    return {.error = "the clock has been set back, so the items' ages are unknown"};
  }
  Reading reading{.began = std::min(Time{seconds{take_time()}}, clocks.now)};
  const std::int64_t flush = take_time();
  store.resume(take_number<8>(*summary));
  if (!read_items(blocks, store, clocks, reading)) {
    Reply ignored;
    store.execute({.command = Command::flush_all}, ignored, clocks.now);
    reading = {.error = std::string(damaged)};
  } else if (flush != 0) {
    store.resume_flush(flush);
  }
  store.reset_stats();
  return reading;
}

}  // namespace keyway::image
