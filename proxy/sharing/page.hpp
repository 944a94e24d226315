#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "routing/plan.hpp"

namespace keyway::sharing {

/// One key to delete when a log is replayed.
struct Record {
  /// The server that has a stand-in copy of it. Without one, the log's own server missed a write.
  MemberId holder = MemberId::none;
  /// That write may yet run there.
  bool in_doubt = false;
  std::string key;

  bool operator==(const Record&) const = default;
};

/// What one process adds to a page at one time. It has the same id on every keeper.
struct Batch {
  std::uint64_t id = 0;
  std::vector<Record> records;

  bool operator==(const Batch&) const = default;
};

/// A page is such texts, one after another.
std::string batch_text(const Batch& batch);
/// Nothing if it is damaged.
std::optional<std::vector<Batch>> read_page(std::string_view text);

}  // namespace keyway::sharing
