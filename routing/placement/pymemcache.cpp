#include "routing/placement/pymemcache.hpp"

#include <algorithm>
#include <bit>
#include <numeric>
#include <string>

#include "common/protocol/key.hpp"
#include "routing/placement/key_hashes.hpp"

namespace keyway {
namespace {

/// Writes the low byte of each character's code point, and returns how many. `out` is no shorter
/// than `utf8`.
std::size_t low_bytes(std::string_view utf8, std::span<char> out) {
  std::size_t size = 0;
  for (const char each : utf8) {
    const auto byte = static_cast<unsigned char>(each);
    if ((byte & 0xc0) == 0x80 && size != 0) {
      out[size - 1] =
          static_cast<char>((static_cast<unsigned char>(out[size - 1]) << 6) | (byte & 0x3f));
    } else {
      out[size++] = each;
    }
  }
  return size;
}

std::uint32_t word_of(std::string_view bytes) {
  return static_cast<std::uint32_t>(little_endian(bytes.substr(0, 4)));
}

std::uint32_t scramble(std::uint32_t word) {
  return std::rotl(word * 0xcc9e2d51, 15) * 0x1b873593;
}

std::uint32_t advance(std::uint32_t state) {
  return (std::rotl(state, 13) * 5) + 0xe6546b64;
}

std::uint32_t avalanche(std::uint32_t hash) {
  hash = (hash ^ (hash >> 16)) * 0x85ebca6b;
  hash = (hash ^ (hash >> 13)) * 0xc2b2ae35;
  return hash ^ (hash >> 16);
}

}  // namespace

/// A key, cut into words as it falls after `left_over` bytes of a name.
struct Pymemcache::Words {
  Words(std::string_view key, std::size_t left_over)
      : first(word_of(key) << (8 * left_over)),
        whole((left_over + key.size()) / 4),
        length(static_cast<std::uint32_t>(key.size())) {
    for (std::size_t index = 0; index < whole; ++index) {
      rest[index] = scramble(word_of(key.substr((4 * (index + 1)) - left_over)));
    }
  }

  /// The key's part of the word that it shares with the name.
  std::uint32_t first;
  std::size_t whole;
  std::uint32_t length;
  /// `whole` more, scrambled. The last is the partial word, or zero, which changes nothing.
  std::array<std::uint32_t, (Key::max_size / 4) + 1> rest{};
};

Pymemcache::Pymemcache(std::span<const config::Server> servers) : by_name_(servers.size()) {
  std::iota(by_name_.begin(), by_name_.end(), 0);
  std::ranges::sort(by_name_, {},
                    [&](std::uint32_t index) -> std::string_view { return servers[index].name; });
  std::array<std::size_t, 4> counts{};
  for (std::uint32_t rank = 0; rank < by_name_.size(); ++rank) {
    std::string prefix = servers[by_name_[rank]].name + "-";
    prefix.resize(low_bytes(prefix, prefix));
    std::uint32_t state = 0;
    std::string_view rest = prefix;
    for (; rest.size() >= 4; rest.remove_prefix(4)) {
      state = advance(state ^ scramble(word_of(rest)));
    }
    const std::size_t first_free = counts[rest.size()]++ % lanes;
    std::vector<Batch>& batches = batches_[rest.size()];
    Batch& batch = first_free == 0 ? batches.emplace_back() : batches.back();
    for (std::size_t lane = first_free; lane < lanes; ++lane) {
      batch.state[lane] = state;
      batch.left_over[lane] = word_of(rest);
      batch.length[lane] = static_cast<std::uint32_t>(prefix.size());
      batch.rank[lane] = rank;
    }
  }
}

/// The highest score, with its server's rank in the low half.
std::uint64_t Pymemcache::best_of(const Batch& batch, const Words& words) {
  Lanes states{};
  for (std::size_t lane = 0; lane < lanes; ++lane) {
    states[lane] = batch.state[lane] ^ scramble(batch.left_over[lane] | words.first);
  }
  for (const std::uint32_t word : std::span(words.rest).first(words.whole)) {
    for (std::uint32_t& state : states) {
      state = advance(state) ^ word;
    }
  }
  std::uint64_t best = 0;
  for (std::size_t lane = 0; lane < lanes; ++lane) {
    const std::uint64_t score = avalanche(states[lane] ^ (batch.length[lane] + words.length));
    best = std::max(best, (score << 32) | batch.rank[lane]);
  }
  return best;
}

std::size_t Pymemcache::owner(std::string_view key) const {
  std::array<char, Key::max_size> buffer{};
  const std::string_view characters(buffer.data(), low_bytes(key, buffer));
  std::uint64_t best = 0;
  for (std::size_t left_over = 0; left_over < batches_.size(); ++left_over) {
    if (batches_[left_over].empty()) {
      continue;
    }
    const Words words(characters, left_over);
    for (const Batch& batch : batches_[left_over]) {
      best = std::max(best, best_of(batch, words));
    }
  }
  return by_name_[static_cast<std::uint32_t>(best)];
}

}  // namespace keyway
