#pragma once

#include <algorithm>
#include <cstdint>
#include <random>

namespace keyway::insight {

/// Picks every request while there are few, and otherwise about a thousand a second. The gaps are
/// random, so that a client whose requests repeat in a pattern is not always met at the same one.
class Sampler {
 public:
  /// Call it for each request.
  bool is_due() { return --left_ == 0; }

  /// Call it when one was due. It says how many requests that one stands for.
  std::uint32_t take() {
    const std::uint32_t weight = gap_;
    seen_ += weight;
    if (++taken_ % (2 * wanted) == 0) {
      stride_ = std::min(2 * stride_, longest_stride);
    }
    draw();
    return weight;
  }

  /// Call it once a second.
  void end_period() {
    const std::uint64_t seen = seen_ + gap_ - left_;
    stride_ =
        static_cast<std::uint32_t>(std::clamp<std::uint64_t>(seen / wanted, 1, longest_stride));
    seen_ = taken_ = 0;
    draw();
  }

 private:
  static constexpr std::uint32_t wanted = 1000;
  static constexpr std::uint32_t longest_stride = 1 << 20;

  void draw() {
    left_ = gap_ = (stride_ + 1) / 2 + static_cast<std::uint32_t>(random_() % (stride_ | 1));
  }

  std::uint32_t left_ = 1;
  std::uint32_t gap_ = 1;
  std::uint32_t stride_ = 1;
  std::uint32_t taken_ = 0;
  std::uint64_t seen_ = 0;
  std::minstd_rand random_;
};

}  // namespace keyway::insight
