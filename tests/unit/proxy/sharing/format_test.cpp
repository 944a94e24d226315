// The items that keyways share are a stored format: these bytes must keep their meaning.

#include <doctest/doctest.h>

#include "proxy/journal/own_keys.hpp"
#include "proxy/sharing/board.hpp"
#include "proxy/sharing/page.hpp"
#include "routing/config/load.hpp"

namespace keyway::sharing {
namespace {

using namespace std::string_literals;

TEST_CASE("the keys of format 1") {
  CHECK(own_keys::board().view() == "keyway:board");
  CHECK(own_keys::mark(Key("abc")).view() == "keyway:1:mark:8696274497037089104");
  CHECK(own_keys::page(UINT64_MAX, UINT32_MAX).view() ==
        "keyway:1:page:18446744073709551615:4294967295");
  CHECK(own_keys::lease(7).view() == "keyway:1:lease:7");
  CHECK(own_keys::receipt(7).view() == "keyway:1:done:7");
}

TEST_CASE("a server is known by its pool's name and its own, whatever its address") {
  const auto members = [](const std::string& host) {
    const std::string json = R"({"pools": {"main": {"on_failure": "rehash", "servers": [
      {"name": "a", "address": ")" +
                             host + R"(:1"}, {"name": "b", "address": ")" + host + R"(:2"}]}}})";
    return Plan(config::load_text(json).config).members;
  };
  for (const char* host : {"127.0.0.1", "127.0.0.2"}) {
    CHECK(members(host).at(MemberId{hash_bytes("main\0a"s)}).server.name == "a");
  }
}

TEST_CASE("a board of format 1") {
  const std::string text = "1 99 5 70 2 3 4 11 0 6 80 1 1 0 0 163";
  Board board;
  REQUIRE(board.read(text) == Board::Reading::whole);
  CHECK(board.epoch == 99);
  CHECK(board.logs ==
        Logs{{MemberId{5}, {.id = 70, .first = 2, .sealed = 3, .last = 4, .author = 11}},
             {MemberId{6}, {.id = 80, .first = 1, .sealed = 1, .last = 0, .hold = 163}}});
  CHECK(board.text() == text);
  CHECK(board.logs.at(MemberId{5}).loss() == 147);

  CHECK(board.read("2 anything") == Board::Reading::unknown_version);
  for (const char* damaged :
       {"", "junk", "1", "1 0", "1 99 5 70", "1 99 5 70 3 2 4 0 0", "1 99 5 70 0 9 4 0 0",
        "1 99 5 70 0 0 4294967295 0 0", "1 99 5 70 0 0 2000000 0 0", "1 99 5 70 0 0 -1 0 0"}) {
    CHECK_MESSAGE(board.read(damaged) == Board::Reading::damaged, std::string(damaged));
    CHECK(board.logs.empty());
  }
}

TEST_CASE("a page of format 1, whose keys may have any bytes") {
  const Batch first{7, {{.key = "plain"}, {.in_doubt = true, .key = "b 1 \r\n\0"s}}};
  const Batch second{8, {{.holder = MemberId{42}, .key = "copy"}}};
  const std::string text = "b 7 m 5 plain d 7 b 1 \r\n\0 b 8 c 42 4 copy "s;
  CHECK(batch_text(first) + batch_text(second) == text);
  CHECK(read_page(text) == std::vector{first, second});
  CHECK(read_page("") == std::vector<Batch>{});

  for (const std::string& damaged :
       {"m 1 k "s, "b x "s, "b 7 m 5 pla"s, "b 7 m 0  "s, "b 7 x 1 k "s, "b 7 c 1 k "s,
        "b 7 m 251 " + std::string(251, 'k') + " ", "b 7 m 18446744073709551615 k "s}) {
    CHECK_MESSAGE(!read_page(damaged), damaged);
  }
}

}  // namespace
}  // namespace keyway::sharing
