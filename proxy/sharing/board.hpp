#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <string_view>

#include "routing/plan.hpp"

namespace keyway::sharing {

/// The notes that one keeper has for one server, in the pages from `first` to `last`. Those before
/// `sealed` are being replayed, and a note that is added there does not count.
struct Log {
  /// Random. A log that has been replayed to its end is removed, and the next has another.
  std::uint64_t id = 0;
  std::uint32_t first = 0;
  std::uint32_t sealed = 0;
  std::uint32_t last = 0;
  /// The process that has written all of it, or zero if several have.
  std::uint64_t author = 0;
  /// Unless it is zero: notes are missing, so the server must not serve until it has been emptied.
  /// A receipt with this id shows that it has been. The log goes on taking notes meanwhile.
  std::uint64_t hold = 0;

  std::uint32_t pages() const { return last + 1 - first; }
  /// The id of a hold for the pages from `first` on, the same in each process that misses them.
  std::uint64_t loss() const { return (id + first + 1) * 2 + 1; }
  bool operator==(const Log&) const = default;
};

using Logs = std::map<MemberId, Log>;

/// The one item in which a keeper lists its logs.
struct Board {
  enum class Reading : std::uint8_t { whole, damaged, unknown_version };

  /// Unless it is `whole`, the board is left empty.
  Reading read(std::string_view text);
  std::string text() const;

  const Log* find(MemberId server) const {
    const auto found = logs.find(server);
    return found != logs.end() ? &found->second : nullptr;
  }

  /// Takes off the pages that were sealed in `done`, and the log itself if nothing is left of it.
  void advance(MemberId server, const Log& done);

  /// Random, and zero for no board. A log that goes while this stays was removed on purpose.
  std::uint64_t epoch = 0;
  /// By the server that has missed the writes.
  Logs logs;
};

}  // namespace keyway::sharing
