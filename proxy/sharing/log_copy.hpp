#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "proxy/sharing/keeper.hpp"
#include "proxy/sharing/page.hpp"

namespace keyway::sharing {

/// One keeper's copy of one log: pages that writers append to, and a counter of their bytes. The
/// counter is made once, so the copy is whole only if that is there and the pages add up to it.
class LogCopy {
 public:
  enum class Finding : std::uint8_t { open, sealed, gone, silent };

  LogCopy(KeeperPtr keeper, std::uint64_t log) : keeper_(std::move(keeper)), log_(log) {}

  Keeper& keeper() const { return *keeper_; }
  Finding finding() const { return finding_; }
  /// As far as it is known.
  std::uint64_t bytes() const { return bytes_; }
  std::size_t pages() const;

  /// Sends what makes it, ahead of the first `append`.
  void create() const;
  /// Counts the texts, and stores those that end within `limit`. True if it was still open.
  Async<bool> append(std::span<const std::string> texts, std::size_t limit);
  /// From now on no note counts. True if the keeper has answered.
  Async<bool> seal();
  /// For one that is sealed. It notes the size of each page.
  Async<bool> is_whole();
  /// Adds the notes of some pages, from `first` on. False if one is shorter than it was.
  Async<bool> read(std::size_t first, std::size_t count, std::vector<Note>& notes);
  /// Reads the items that are small, and so the likeliest to be evicted.
  Async<bool> keep_alive();
  void remove() const;

 private:
  Request counting(std::uint64_t delta) const;
  void take_count(const Reply& reply);

  KeeperPtr keeper_;
  std::uint64_t log_;
  Finding finding_ = Finding::open;
  std::uint64_t bytes_ = 0;
  /// The latest page that this process has seen to exist.
  std::optional<std::size_t> page_;
  std::vector<std::size_t> sizes_;
};

}  // namespace keyway::sharing
