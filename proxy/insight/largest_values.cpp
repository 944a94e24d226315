#include "proxy/insight/largest_values.hpp"

#include <algorithm>

namespace keyway::insight {

void LargestValues::note(const SeenKey& key, std::size_t size, Time now) {
  if (size <= floor_) {
    return;
  }
  auto place = std::ranges::find(values_, key, &LargeValue::key);
  if (place == values_.end() && values_.size() < kept) {
    values_.reserve(kept);
    place = values_.emplace(values_.end());
  } else if (place == values_.end()) {
    place = std::ranges::min_element(values_, {}, &LargeValue::size);
  }
  if (size >= place->size) {
    *place = {key, size, now};
    find_floor();
  }
}

void LargestValues::forget_old(Time now) {
  std::erase_if(values_, [&](const LargeValue& value) { return now >= value.seen + memory; });
  find_floor();
}

void LargestValues::forget(const Viewer& viewer) {
  std::erase_if(values_, [&](const LargeValue& value) { return viewer.sees(value.key.listener); });
  find_floor();
}

void LargestValues::find_floor() {
  floor_ =
      values_.size() < kept ? 0 : std::ranges::min_element(values_, {}, &LargeValue::size)->size;
}

}  // namespace keyway::insight
