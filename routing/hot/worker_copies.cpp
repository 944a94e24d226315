#include "routing/hot/worker_copies.hpp"

#include "common/buffer/transit.hpp"

namespace keyway {
namespace {

constexpr std::size_t max_bytes = std::size_t{512} << 10;
constexpr std::size_t largest_value = max_bytes / 8;
/// When it is full, it starts afresh this often, in case its keys have cooled.
constexpr std::chrono::seconds clear_period{1};

}  // namespace

void WorkerCopies::offer(const Key& key, const HotCopy& copy, const WriteClock& clock, Time now) {
  if (bytes_ >= max_bytes && now >= cleared_ + clear_period) {
    clear();
    cleared_ = now;
  }
  if (bytes_ >= max_bytes || copy.value.size() > largest_value) {
    return;
  }
  entries_.resize(entry_count);
  Entry& entry = entries_[key.hash() % entry_count];
  if (entry.copy.counts(clock, now)) {
    return;
  }
  Blob both = Blob::with_capacity(key.size() + copy.value.size());
  both.append(key.view());
  both.append(copy.value.view());
  hold(static_cast<std::ptrdiff_t>(both.footprint() - entry.key.footprint()));
  entry = {.key = both, .copy = {.facts = copy.facts, .value = both}};
  entry.key.remove_suffix(copy.value.size());
  entry.copy.value.remove_prefix(key.size());
}

/// What is held here is not in transit, and so must not use up the budget.
void WorkerCopies::hold(std::ptrdiff_t bytes) {
  bytes_ += bytes;
  transit::expect(-bytes);
}

void WorkerCopies::clear() {
  entries_.clear();
  hold(-static_cast<std::ptrdiff_t>(bytes_));
}

}  // namespace keyway
