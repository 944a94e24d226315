#pragma once

#include <algorithm>
#include <array>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <vector>

#include "common/clock.hpp"
#include "proxy/insight/usage.hpp"

namespace keyway::insight {

template <typename Name>
struct Ranked {
  Name name;
  /// A second, over the last few.
  Usage recent;
  /// Since it came into the ranking.
  Usage total;
};

/// The busiest of any number of names, in fixed memory. A newcomer takes the place of the least
/// busy of eight and starts from nothing, so no name is credited with another's requests.
///
/// The past fades by later requests counting for ever more, which spares touching every entry.
template <typename Name>
class Ranking {
 public:
  static constexpr std::chrono::duration<double> time_constant{2};

  void add(const Name& name, const Usage& usage, Time now) {
    if (sets_.empty()) {
      sets_.resize(set_count);
      entries_.resize(set_count * ways);
      origin_ = now;
    } else if (now - origin_ > 20 * time_constant) {
      move_origin(now);
    }
    const std::uint64_t hash = name.hash();
    const auto tag = static_cast<std::uint32_t>(hash >> 32 ^ hash);
    Set& set = sets_[hash % set_count];
    auto* way = std::ranges::find(set, tag, &Way::tag);
    if (way == set.end()) {
      way = std::ranges::min_element(set, {}, &Way::score);
    }
    Ranked<Name>& entry = entries_[hash % set_count * ways + (way - set.begin())];
    if (entry.name != name) {
      entry = {.name = name};
    }
    entry.total.add(usage);
    entry.recent.add(usage, std::exp((now - origin_) / time_constant));
    *way = {tag, static_cast<float>(entry.recent.requests)};
  }

  /// Appends them, in no order.
  void list(std::vector<Ranked<Name>>& all, Time now) const {
    const double to_rate = std::exp((origin_ - now) / time_constant) / time_constant.count();
    for (const Ranked<Name>& entry : entries_) {
      if (entry.total.requests > 0) {
        all.push_back({entry.name, entry.recent.times(to_rate), entry.total});
      }
    }
  }

  void clear() { *this = {}; }
  void erase_if(const auto& is_unwanted) {
    for (std::size_t index = 0; index < entries_.size(); ++index) {
      if (is_unwanted(entries_[index].name)) {
        entries_[index] = {};
        sets_[index / ways][index % ways] = {};
      }
    }
  }

 private:
  static constexpr std::size_t ways = 8;
  static constexpr std::size_t set_count = 32;

  struct Way {
    std::uint32_t tag = 0;
    /// Less than that of any name while it is free.
    float score = -1;
  };
  using Set = std::array<Way, ways>;

  void move_origin(Time now) {
    const double fade = std::exp((origin_ - now) / time_constant);
    for (std::size_t index = 0; index < entries_.size(); ++index) {
      if (Ranked<Name>& entry = entries_[index]; entry.total.requests > 0) {
        entry.recent = entry.recent.times(fade);
        sets_[index / ways][index % ways].score = static_cast<float>(entry.recent.requests);
      }
    }
    origin_ = now;
  }

  /// Both are empty until the first name comes.
  std::vector<Set> sets_;
  std::vector<Ranked<Name>> entries_;
  /// A request at this time counted as one.
  Time origin_;
};

}  // namespace keyway::insight
