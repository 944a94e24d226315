#include <doctest/doctest.h>

#include <array>
#include <string>

#include "common/copy_bytes.hpp"
#include "common/protocol/server/translation.hpp"
#include "common/protocol/tokens.hpp"
#include "common/write_decimal.hpp"

namespace keyway {
namespace {

/// Past every size at which the code changes its way.
constexpr std::size_t longest_word = 40;

std::string word_of(std::size_t size) {
  std::string word;
  while (word.size() < size) {
    word += static_cast<char>('A' + word.size());
  }
  return word;
}

TEST_CASE("a copy of any size changes its own bytes and no others") {
  for (std::size_t size = 0; size <= longest_word; ++size) {
    std::string target(size + 2, '.');
    CHECK(copy_bytes(word_of(size), &target[1]) == &target.back());
    CHECK(target == "." + word_of(size) + ".");
  }
}

TEST_CASE("words of any size are parted at spaces") {
  for (std::size_t size = 1; size <= longest_word; ++size) {
    const std::string word = word_of(size);
    std::string line = " ";
    line.append(word).append("  ").append(word);
    Tokens tokens(line);
    CHECK(tokens.next() == word);
    CHECK(tokens.rest() == word);
    CHECK(tokens.next() == word);
    CHECK(tokens.done());
    CHECK(tokens.next().empty());
  }
}

TEST_CASE("a byte that would break a command line is found anywhere in a key") {
  for (std::size_t size = 1; size <= longest_word; ++size) {
    for (std::size_t place = 0; place < size; ++place) {
      std::string key = word_of(size);
      for (const char byte : {' ', '\r', '\n', '\0'}) {
        key[place] = byte;
        REQUIRE_FALSE(server_wire::is_text_safe(key));
      }
      for (const char byte : {'\t', '!', '\xff'}) {
        key[place] = byte;
        REQUIRE(server_wire::is_text_safe(key));
      }
    }
  }
}

TEST_CASE("a number is all digits, and fits its type") {
  CHECK(parse_number<std::uint8_t>("99") == 99);
  CHECK(parse_number<std::uint8_t>("255") == 255);
  CHECK_FALSE(parse_number<std::uint8_t>("256"));
  CHECK(parse_number<std::uint64_t>("9999999999999999999") == 9999999999999999999U);
  CHECK(parse_number<std::uint64_t>("18446744073709551615") == 18446744073709551615U);
  CHECK(parse_number<std::uint64_t>("000000000000000000000007") == 7);
  for (const char* word : {"", "18446744073709551616", "-1", "+1", "1 ", "/", "1:", "1\xb1"}) {
    CHECK_FALSE(parse_number<std::uint64_t>(word));
  }
  CHECK(parse_number<int>("-1") == -1);
}

TEST_CASE("a long number is written as the library writes it") {
  const auto check = [](std::uint64_t number) {
    std::array<char, longest_decimal> room{};
    REQUIRE(std::string(room.data(), write_decimal(number, room.data())) == std::to_string(number));
  };
  for (std::uint64_t four_digits = 0; four_digits < 10'000; ++four_digits) {
    check(four_digits * 1'0001'0001'0001 + four_digits % 1844 * 1'0000'0000'0000'0000);
  }
  check(9'999'999'999'999'999);
  check(10'000'000'000'000'000);
  check(~std::uint64_t{0});
}

}  // namespace
}  // namespace keyway
