#pragma once

#include <cstddef>
#include <cstdint>

namespace keyway {

struct UniqueId {
  std::uint64_t process = 0;
  std::uint64_t serial = 0;

  bool operator==(const UniqueId&) const = default;
};

/// Makes one worker's ids, which no other worker or process repeats.
class UniqueIds {
 public:
  /// `process` is the same for all workers, and random.
  UniqueIds(std::uint64_t process, std::size_t worker) : last_{process, worker << 48U} {}

  std::uint64_t process() const { return last_.process; }
  UniqueId next() {
    ++last_.serial;
    return last_;
  }

 private:
  UniqueId last_;
};

}  // namespace keyway
