#include "tests/bench/keyway_load/items.hpp"

#include <algorithm>
#include <cmath>
#include <random>

namespace keyway::load {

Items::Items(const Options& options)
    : stems_(options.prefixes),
      noise_(distinct_values + options.value_bytes, ' '),
      value_bytes_(options.value_bytes) {
  for (std::size_t prefix = 0; prefix < stems_.size(); ++prefix) {
    std::string stem = std::to_string(10'000 + prefix) + ":bench:";
    stem.front() = 'p';
    std::ranges::copy(stem, stems_[prefix].begin());
  }
  std::minstd_rand random;
  std::ranges::generate(noise_, [&] { return static_cast<char>('a' + random() % 26); });
}

Schedule::Schedule(const Options& options) : items_(item_count), sets_(set_count) {
  std::mt19937_64 random;
  if (options.zipf > 0) {
    std::vector<double> weights(options.keys);
    double rank = 0;
    std::ranges::generate(weights, [&] { return std::pow(++rank, -options.zipf); });
    std::discrete_distribution<std::uint32_t> item(weights.begin(), weights.end());
    std::ranges::generate(items_, [&] { return item(random); });
  } else {
    std::uniform_int_distribution<std::uint32_t> item(0, options.keys - 1);
    std::ranges::generate(items_, [&] { return item(random); });
  }
  std::bernoulli_distribution is_set(options.set_share);
  std::generate(sets_.begin(), sets_.end(), [&] { return is_set(random); });
}

}  // namespace keyway::load
