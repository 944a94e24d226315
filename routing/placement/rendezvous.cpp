#include "routing/placement/rendezvous.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <limits>
#include <map>
#include <string_view>

#include "common/protocol/key.hpp"

namespace keyway {
namespace {

/// A group larger than `few` is scanned in whole blocks, padded with repeats of its last server.
constexpr std::size_t few = 12;
constexpr std::size_t block = 64;
constexpr std::int16_t highest_draw = std::numeric_limits<std::int16_t>::max();
constexpr std::uint16_t top_bit = 0x8000;

/// floor(65536 log2(1 + i / 256)), one bit from each squaring.
constexpr auto log_table = [] {
  std::array<std::uint32_t, 257> table{};
  for (std::size_t i = 0; i < 256; ++i) {
    std::uint64_t number = (256 + i) << 23;
    for (int bit = 0; bit < 16; ++bit) {
      number = (number * number) >> 31;
      const auto carry = static_cast<std::uint32_t>(number >> 32);
      table[i] = (table[i] << 1) | carry;
      number >>= carry;
    }
  }
  table[256] = 65536;
  return table;
}();

/// -log2(1 - (draw + 0.5) / 65536) in units of 2^-24, rising strictly with the draw. That makes it
/// exponential, and the least of exponentials, each over its weight, falls in proportion to weight.
std::uint32_t cost_of(std::uint16_t draw) {
  const std::uint32_t rest = 131071U - (2U * draw);
  const auto exponent = static_cast<std::uint32_t>(std::bit_width(rest >> 1));
  const std::uint32_t fraction = (rest << (16 - exponent)) - 65536;
  const std::uint32_t low = log_table[fraction / 256];
  const std::uint32_t high = log_table[(fraction / 256) + 1];
  return ((17 - exponent) << 24) - (low * 256) - ((high - low) * (fraction % 256));
}

std::uint16_t unsigned_draw(std::int16_t draw) {
  return static_cast<std::uint16_t>(draw ^ top_bit);
}

/// Orders by draw and then by position, without a branch.
std::int32_t pack(std::int16_t draw, std::size_t position) {
  return (draw * 65536) + static_cast<std::int32_t>(position);
}

std::size_t position_in(std::int32_t packed) {
  return static_cast<std::uint16_t>(packed);
}

}  // namespace

struct Rendezvous::Point {
  explicit Point(std::uint64_t hash)
      : x(static_cast<std::uint16_t>(hash ^ (hash >> 32))),
        y(static_cast<std::uint16_t>((hash ^ (hash >> 32)) >> 16)) {}

  std::uint16_t x;
  std::uint16_t y;
};

struct Rendezvous::Bid {
  std::uint64_t cost = 0;
  std::uint64_t weight = 0;
  Member member;

  bool beats(const Bid& other) const {
    const std::uint64_t mine = cost * other.weight;
    const std::uint64_t theirs = other.cost * weight;
    return mine != theirs ? mine < theirs : member.name_order < other.member.name_order;
  }
};

Rendezvous::Rendezvous(std::span<const config::Server> servers) {
  std::multimap<std::string_view, std::uint32_t> by_name;
  for (std::uint32_t index = 0; index < servers.size(); ++index) {
    by_name.emplace(servers[index].name, index);
  }
  std::map<std::uint32_t, std::vector<Member>> by_weight;
  std::uint32_t name_order = 0;
  for (const auto& [name, index] : by_name) {
    by_weight[servers[index].weight].push_back({.server = index, .name_order = name_order++});
  }
  for (const auto& [weight, members] : by_weight) {
    const std::size_t size = members.size();
    groups_.push_back({.weight = weight, .first = members_.size(), .size = size});
    const std::size_t padded = size <= few ? size : (size + block - 1) / block * block;
    for (std::size_t position = 0; position < padded; ++position) {
      const Member member = members[std::min(position, size - 1)];
      append(hash_bytes(servers[member.server].name), member);
    }
  }
}

void Rendezvous::append(std::uint64_t name_hash, Member member) {
  a_.push_back(static_cast<std::uint16_t>(name_hash | 1));
  b_.push_back(static_cast<std::uint16_t>(name_hash >> 16));
  c_.push_back(static_cast<std::uint16_t>((name_hash >> 32) ^ top_bit));
  members_.push_back(member);
}

inline std::int16_t Rendezvous::draw(Point point, std::size_t at) const {
  return static_cast<std::int16_t>((std::uint32_t{a_[at]} * point.x) +
                                   (std::uint32_t{b_[at]} * point.y) + c_[at]);
}

inline std::size_t Rendezvous::lowest_of_few(Point point, const Group& group) const {
  std::int32_t best = pack(draw(point, group.first), 0);
  for (std::size_t position = 1; position < std::min(group.size, few); ++position) {
    best = std::min(best, pack(draw(point, group.first + position), position));
  }
  return group.first + position_in(best);
}

/// Finds the block with the lowest draw, then the place in it. Both inner loops are written for the
/// compiler to vectorise: a fixed length, 16-bit values and no early exit.
std::size_t Rendezvous::lowest_of_many(Point point, const Group& group) const {
  std::int32_t best = std::numeric_limits<std::int32_t>::max();
  for (std::size_t number = 0; number * block < group.size; ++number) {
    const std::size_t start = group.first + (number * block);
    std::int16_t least = highest_draw;
    for (std::size_t lane = 0; lane < block; ++lane) {
      least = std::min(least, draw(point, start + lane));
    }
    best = std::min(best, pack(least, number));
  }
  const std::size_t start = group.first + (position_in(best) * block);
  const auto least = static_cast<std::int16_t>(best >> 16);
  std::int16_t first = highest_draw;
  for (std::int16_t lane = 0; lane < std::int16_t{block}; ++lane) {
    const std::int16_t penalty = draw(point, start + lane) == least ? 0 : std::int16_t{block};
    first = std::min(first, static_cast<std::int16_t>(lane + penalty));
  }
  return start + first;
}

inline std::size_t Rendezvous::lowest(Point point, const Group& group) const {
  return group.size <= few ? lowest_of_few(point, group) : lowest_of_many(point, group);
}

inline Rendezvous::Bid Rendezvous::bid(Point point, const Group& group, std::size_t at) const {
  return {.cost = cost_of(unsigned_draw(draw(point, at))),
          .weight = group.weight,
          .member = members_[at]};
}

std::size_t Rendezvous::owner(std::uint64_t hash) const {
  const Point point(hash);
  const std::size_t first = lowest(point, groups_.front());
  if (groups_.size() == 1) {
    return members_[first].server;
  }
  Bid best = bid(point, groups_.front(), first);
  for (const Group& group : std::span(groups_).subspan(1)) {
    const std::size_t at = lowest(point, group);
    // A cost is at least 256 times its draw, which rules out most groups without a logarithm.
    const std::uint64_t least_cost = 256 * std::uint64_t{unsigned_draw(draw(point, at))};
    if (least_cost * best.weight <= best.cost * group.weight) {
      const Bid next = bid(point, group, at);
      best = next.beats(best) ? next : best;
    }
  }
  return best.member.server;
}

std::optional<std::size_t> Rendezvous::best_except(std::uint64_t hash,
                                                   std::span<const std::size_t> passed) const {
  const Point point(hash);
  std::optional<Bid> best;
  for (const Group& group : groups_) {
    std::int32_t least = highest_draw + 1;
    for (std::size_t at = group.first; at < group.first + group.size; ++at) {
      if (draw(point, at) < least &&
          std::ranges::find(passed, members_[at].server) == passed.end()) {
        least = draw(point, at);
        const Bid next = bid(point, group, at);
        best = !best || next.beats(*best) ? next : *best;
      }
    }
  }
  return best ? std::optional<std::size_t>(best->member.server) : std::nullopt;
}

}  // namespace keyway
