#include "common/store/headroom.hpp"

#include <algorithm>

namespace keyway {
namespace {

constexpr std::size_t mebibyte = std::size_t{1} << 20;
/// A fifth of less leaves too little to work with, so a smaller store has the total of this one.
constexpr std::size_t smallest_bounded_store = 128 * mebibyte;
/// For code, stacks and connections, and for a segment that is being compacted.
constexpr std::size_t program_bytes = 11 * mebibyte;
constexpr std::size_t worker_bytes = mebibyte / 2;

}  // namespace

void Headroom::set_is_cache(bool is_cache) {
  const StoreOptions& options = store_.options();
  const std::size_t fifth_more =
      (std::max(options.memory_bytes, smallest_bounded_store) / 5 * 6) - options.memory_bytes;
  const std::size_t own = std::min(program_bytes + (workers_ * worker_bytes), fifth_more / 4 * 3);
  const std::scoped_lock lock(mutex_);
  // One value on its way in and one on its way out must always fit.
  const std::size_t spare =
      is_cache ? std::max(fifth_more - own, 3 * options.max_value_bytes) : unlimited;
  if (spare_.exchange(spare) != spare) {
    covered_ = spare;
  }
}

std::size_t Headroom::budget() const {
  const std::size_t spare = spare_;
  return spare == unlimited
             ? unlimited
             : spare + std::min(store_.most_set_aside(), store_.options().memory_bytes / 2);
}

[[gnu::noinline]] bool Headroom::widen(Time now) {
  {
    const std::scoped_lock lock(mutex_);
    if (const std::size_t resident = transit::resident(); resident > covered_) {
      set_aside_for(resident, now);
    }
  }
  if (transit::resident() > covered_) {
    transit::return_unused();
  }
  return true;
}

void Headroom::narrow(Time now) {
  const std::scoped_lock lock(mutex_);
  set_aside_for(transit::take_peak_resident(), now);
}

void Headroom::set_aside_for(std::size_t resident, Time now) {
  const std::size_t spare = spare_;
  covered_ = spare + store_.set_aside(resident - std::min(resident, spare), now);
}

}  // namespace keyway
