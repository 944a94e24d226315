#pragma once

#include <cstdint>
#include <random>

#include "common/protocol/reply.hpp"

namespace keyway {

/// Makes one worker's marks, and judges those that it finds.
///
/// A mark is a short-lived item of keyway's own. It goes to a replica just ahead of a write, and
/// tells that the other replicas may still hold an older value of that key. Keys share a
/// fixed number of slots, so that deletes do not push users' items out of a full server. One that
/// must not be hidden by the next in its slot is *lasting*, and has an item of its own too.
class Marks {
 public:
  /// `process` is the same for all workers, and random.
  Marks(std::uint64_t process, std::size_t worker)
      : process_((process | ~(~std::uint64_t{0} >> 1U)) & process_bits),
        random_(static_cast<std::uint32_t>(process + worker)) {}

  MarkId for_delete() { return MarkId{process_ | serial()}; }
  /// For a write that an earlier replica has missed.
  MarkId for_missed_write() { return MarkId{process_ | serial() | missed_bit | lasting_bit}; }

  static MarkId lasting(MarkId id) { return MarkId{static_cast<std::uint64_t>(id) | lasting_bit}; }
  static bool is_lasting(MarkId id) { return lasting(id) == id; }

  static bool tells_of_missed_write(const Mark& mark) {
    return mark.fresh && (static_cast<std::uint64_t>(mark.id) & missed_bit) != 0;
  }
  /// Whether it is fresh and not of this process, whose own writes the key's lock and the journal
  /// keep in order.
  bool is_foreign(const Mark& mark) const {
    return mark.fresh && (static_cast<std::uint64_t>(mark.id) & process_bits) != process_;
  }

 private:
  static constexpr std::uint64_t process_bits = ~std::uint64_t{0} << 26U;
  static constexpr std::uint64_t missed_bit = 1;
  static constexpr std::uint64_t lasting_bit = 2;

  std::uint64_t serial() { return (random_() << 2U) & ~process_bits; }

  std::uint64_t process_;
  std::minstd_rand random_;
};

}  // namespace keyway
