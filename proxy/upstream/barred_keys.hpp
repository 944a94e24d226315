#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <set>
#include <utility>

#include "common/protocol/key.hpp"

namespace keyway {

/// The keys that are not to be read on one server, because another process's store of them may run
/// there at any moment. Any thread may use it.
class BarredKeys {
 public:
  /// Keys that share one are barred together.
  static std::uint32_t tag_of(std::uint64_t hash) { return static_cast<std::uint32_t>(hash); }

  bool empty() const { return is_empty_.load(); }
  bool contains(const Key& key) const {
    const std::scoped_lock guard(mutex_);
    return tags_.contains(tag_of(key.hash()));
  }

  void set(std::set<std::uint32_t> tags) {
    const std::scoped_lock guard(mutex_);
    tags_ = std::move(tags);
    is_empty_ = tags_.empty();
  }

 private:
  std::atomic<bool> is_empty_{true};
  mutable std::mutex mutex_;
  std::set<std::uint32_t> tags_;
};

}  // namespace keyway
