#pragma once

#include <cstddef>
#include <vector>

#include "routing/hot/hot_copy.hpp"

namespace keyway {

/// One worker's own hold on some hot copies. A hit here takes no lock and copies no value, so the
/// hottest key does not become a mutex that all workers queue for.
class WorkerCopies {
 public:
  WorkerCopies() = default;
  WorkerCopies(const WorkerCopies&) = delete;
  WorkerCopies& operator=(const WorkerCopies&) = delete;
  ~WorkerCopies() { clear(); }

  /// Null, or a copy that may have stopped counting. It lasts until the next `offer`.
  const HotCopy* find(const Key& key) const {
    if (entries_.empty()) {
      return nullptr;
    }
    const Entry& entry = entries_[key.hash() % entry_count];
    return entry.key.view() == key.view() ? &entry.copy : nullptr;
  }

  /// Takes the copy if there is room. One that still counts is never pushed out by another key.
  void offer(const Key& key, const HotCopy& copy, const WriteClock& clock, Time now);

 private:
  static constexpr std::size_t entry_count = 4096;

  /// Its key and value share one block.
  struct Entry {
    Blob key;
    HotCopy copy;
  };

  void hold(std::ptrdiff_t bytes);
  void clear();

  /// Empty until a key is hot.
  std::vector<Entry> entries_;
  std::size_t bytes_ = 0;
  Time cleared_;
};

}  // namespace keyway
