#include <algorithm>
#include <array>
#include <bit>

#include "routing/placement/key_hashes.hpp"
#include "routing/placement/mcrouter_hashes.hpp"

namespace keyway {
namespace {

constexpr std::uint64_t spooky_filler = 0xdeadbeefdeadbeef;

/// The eight bytes at that place, with zeros for those past the end.
std::uint64_t spooky_word(std::string_view bytes, std::size_t index) {
  return little_endian(bytes.substr(std::min(8 * index, bytes.size()), 8));
}

/// For up to 191 bytes: a state of four words.
std::uint64_t spooky_short(std::string_view bytes, std::uint64_t seed) {
  constexpr std::array mix_turns{50, 52, 30, 41, 54, 48, 38, 37, 62, 34, 5, 36};
  constexpr std::array end_turns{15, 52, 26, 51, 28, 9, 47, 54, 32, 25, 63};
  std::array state{seed, seed, spooky_filler, spooky_filler};
  const auto at = [&state](std::size_t index) -> std::uint64_t& { return state[index % 4]; };
  const std::uint64_t size = bytes.size();
  // Halves of 16 bytes go in by turns before a mix and after it.
  for (bool mixes = true; bytes.size() >= 16; bytes.remove_prefix(16), mixes = !mixes) {
    at(mixes ? 2 : 0) += spooky_word(bytes, 0);
    at(mixes ? 3 : 1) += spooky_word(bytes, 1);
    for (std::size_t step = 0; mixes && step < mix_turns.size(); ++step) {
      at(step + 2) = std::rotl(at(step + 2), mix_turns[step]) + at(step + 3);
      at(step) ^= at(step + 2);
    }
  }
  at(2) += bytes.empty() ? spooky_filler : spooky_word(bytes, 0);
  at(3) += (bytes.empty() ? spooky_filler : spooky_word(bytes, 1)) + (size << 56);
  for (std::size_t step = 0; step < end_turns.size(); ++step) {
    at(step + 3) ^= at(step + 2);
    at(step + 2) = std::rotl(at(step + 2), end_turns[step]);
    at(step + 3) += at(step + 2);
  }
  return at(0);
}

/// For more: a state of twelve words, and blocks of as many.
std::uint64_t spooky_long(std::string_view bytes, std::uint64_t seed) {
  constexpr std::size_t words = 12;
  constexpr std::array mix_turns{11, 32, 43, 31, 17, 28, 39, 57, 55, 54, 22, 46};
  constexpr std::array end_turns{44, 15, 34, 21, 38, 33, 10, 13, 38, 53, 42, 54};
  std::array<std::uint64_t, words> state{};
  const auto at = [&state](std::size_t index) -> std::uint64_t& { return state[index % words]; };
  for (std::size_t index = 0; index < words; ++index) {
    at(index) = index % 3 == 2 ? spooky_filler : seed;
  }
  for (; bytes.size() >= 8 * words; bytes.remove_prefix(8 * words)) {
    for (std::size_t step = 0; step < words; ++step) {
      at(step) += spooky_word(bytes, step);
      at(step + 2) ^= at(step + 10);
      at(step + 11) ^= at(step);
      at(step) = std::rotl(at(step), mix_turns[step]);
      at(step + 11) += at(step + 1);
    }
  }
  for (std::size_t index = 0; index < words; ++index) {
    at(index) += spooky_word(bytes, index);
  }
  state.back() += std::uint64_t{bytes.size()} << 56;
  for (std::size_t step = 0; step < 3 * words; ++step) {
    at(step + 11) += at(step + 1);
    at(step + 2) ^= at(step + 11);
    at(step + 1) = std::rotl(at(step + 1), end_turns[step % words]);
  }
  return at(0);
}

}  // namespace

std::uint32_t spooky32(std::string_view bytes, std::uint32_t seed) {
  constexpr std::size_t two_blocks = 192;
  return static_cast<std::uint32_t>(bytes.size() < two_blocks ? spooky_short(bytes, seed)
                                                              : spooky_long(bytes, seed));
}

}  // namespace keyway
