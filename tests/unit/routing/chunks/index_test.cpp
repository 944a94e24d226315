#include "routing/chunks/index.hpp"

#include <doctest/doctest.h>

#include <string>

namespace keyway::chunks {
namespace {

constexpr std::string_view stored =
    "\x89keyway:chunks 1 18020957101937042820 7 9 2500 1024 12736189920476262813";

std::string changed(std::string_view part, std::string_view replacement) {
  std::string text(stored);
  return text.replace(text.find(part), part.size(), replacement);
}

TEST_CASE("an index of format 1") {
  const Index index = Index::of({7, 9}, std::string(2500, 'x'), 1024);
  CHECK(index.text(Key("report")).view() == stored);
  CHECK(Index::parse(Key("report"), stored) == index);
  CHECK(index.pieces() == 3);
  CHECK(index.key_of(2).view() == "keyway:1:chunk:7:9:2");
}

TEST_CASE("nothing else is taken for an index") {
  CHECK_FALSE(Index::parse(Key("another"), stored));
  for (const std::string& text :
       {std::string(stored) + " ", changed(" 7 ", " 07 "), changed(" 7 ", " "),
        changed(" 1024 ", " 0 "), changed(" 2500 ", " 99999999999 "), changed(" 1 ", " 2 ")}) {
    CHECK_FALSE(Index::parse(Key("report"), text));
    CHECK(begins_like_index(text));
  }
  CHECK(is_later_format(changed(" 1 ", " 2 ")));
  CHECK_FALSE(is_later_format(stored));
}

}  // namespace
}  // namespace keyway::chunks
