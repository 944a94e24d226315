#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "routing/config/config.hpp"

namespace keyway {

/// Weighted rendezvous hashing: every server draws a number for the key, and the lowest, scaled by
/// weight, wins. A draw is two 16-bit multiplications, so any processor's vector unit makes eight
/// or more at a time, and there is no table to build.
///
/// The results are stored data. docs/placement.md defines them, and they never change.
class Rendezvous {
 public:
  explicit Rendezvous(std::span<const config::Server> servers);

  std::size_t owner(std::uint64_t hash) const;
  std::optional<std::size_t> best_except(std::uint64_t hash,
                                         std::span<const std::size_t> passed) const;

 private:
  /// The servers of one weight: a run of the arrays below, in the order of their names.
  struct Group {
    std::uint32_t weight = 1;
    std::size_t first = 0;
    std::size_t size = 0;
  };
  struct Member {
    std::uint32_t server = 0;
    std::uint32_t name_order = 0;
  };
  struct Point;
  struct Bid;

  void append(std::uint64_t name_hash, Member member);
  std::int16_t draw(Point point, std::size_t at) const;
  std::size_t lowest_of_few(Point point, const Group& group) const;
  std::size_t lowest_of_many(Point point, const Group& group) const;
  std::size_t lowest(Point point, const Group& group) const;
  Bid bid(Point point, const Group& group, std::size_t at) const;

  std::vector<Group> groups_;
  std::vector<std::uint16_t> a_;
  std::vector<std::uint16_t> b_;
  /// With the top bit flipped, so that draws order as signed numbers, which SSE2 can compare.
  std::vector<std::uint16_t> c_;
  std::vector<Member> members_;
};

}  // namespace keyway
