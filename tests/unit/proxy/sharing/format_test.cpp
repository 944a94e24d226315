// The items that keyways share are a stored format: these bytes must keep their meaning.

#include <doctest/doctest.h>

#include "proxy/journal/own_keys.hpp"
#include "proxy/sharing/page.hpp"
#include "proxy/sharing/sheet.hpp"
#include "routing/config/load.hpp"
#include "routing/core/reserved_keys.hpp"

namespace keyway::sharing {
namespace {

using namespace std::string_literals;

TEST_CASE("the keys of format 2") {
  CHECK(own_keys::record().view() == "keyway:2:record");
  CHECK(own_keys::count(7).view() == "keyway:2:count:7");
  CHECK(own_keys::page(UINT64_MAX, UINT32_MAX).view() ==
        "keyway:2:page:18446744073709551615:4294967295");
  CHECK(own_keys::lease(7).view() == "keyway:2:lease:7");
}

TEST_CASE("a stand-in copy's key begins as its original does, fits, and is refused to clients") {
  CHECK(key_of_copy(Key("abc"), 7).view() == "abc:keyway:2:copy:7");
  const std::string longest(Key::max_size, 'k');
  CHECK(key_of_copy(Key(longest), 7).view() ==
        longest.substr(0, 173) + ":keyway:2:copy:7:" + std::to_string(hash_bytes(longest)) + ":" +
            std::to_string(hash_bytes(":keyway:2:copy:7" + longest)));
  for (const std::size_t size : {1U, 128U, 129U, 250U}) {
    const Key key(longest.substr(0, size));
    const Key copy = key_of_copy(key, UINT64_MAX);
    CHECK(copy.view().starts_with(key.view()) == (size <= 128));
    CHECK(copy.view().size() <= Key::max_size);
    CHECK(is_reserved(copy.view()));
    CHECK_FALSE(is_reserved(key.view()));
    CHECK(copy.view() != key_of_copy(key, UINT64_MAX - 1).view());
    CHECK(copy.view() != key_of_copy(Key(longest.substr(0, size - 1) + "x"), UINT64_MAX).view());
  }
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

TEST_CASE("a record of format 2") {
  const std::string text =
      "fleet 99 home 1 101 home 2 102 "
      "server 5 8 3 2 70 3 70 listed 1 60 a host:1 "
      "chain 40 1 11 1 6 on 1 on 2 log 2 13 9 log 3 15 0 "
      "chain 41 0 0 0 0 log 1 17 0 "
      "server 6 7 1 1 80 0 0 late 4 store 21 31 store 21 32 "
      "fleet 100 ";
  const Chain logs{.keepers = {MemberId{1}, MemberId{2}},
                   .closed = {1, 11},
                   .unsealed = 1,
                   .turn = 6,
                   .open = {Log{2, 13, 9}, Log{3, 15, 0}}};
  Sheet sheet;
  sheet[99].homes = {{MemberId{1}, 101}, {MemberId{2}, 102}};
  sheet[99].record[MemberId{5}] = {.stamp = 8,
                                   .course = {3, Phase::away, 70},
                                   .latest = {.term = 3, .outage = 70},
                                   .chains = {{40, logs}, {41, Chain{.open = {Log{1, 17, 0}}}}},
                                   .listing = {1, 60, "a", "host:1"}};
  sheet[99].record[MemberId{6}] = {
      .stamp = 7, .course = {1, Phase::refuted, 80}, .late = {4, {{21, 31}, {21, 32}}}};
  sheet[100] = {};
  CHECK(sheet_text(sheet) == text);
  CHECK((read_sheet(text) == sheet));
}

TEST_CASE("a damaged record says nothing") {
  const std::string whole = "fleet 1 server 5 8 3 2 70 3 70 ";
  REQUIRE_FALSE(read_sheet(whole).empty());
  for (const std::string& damaged :
       {"junk"s, "fleet"s, "fleet -1"s, "fleet 18446744073709551616"s, "home 1 2"s,
        "fleet 1 server 5 8"s, "fleet 1 server 5 8 3 5 70 3 70"s, "fleet 1 chain 4 0 0 0 0"s,
        whole + "log 1 2 3", whole + "on 1", whole + "listed 1 60 a", whole + "listed 0 60 a b:1",
        whole + "fleet 2 chain 4 0 0 0 0", whole + "store 1 4294967296", "fleet 1 late 1"s,
        whole + "junk"}) {
    CHECK_MESSAGE(read_sheet(damaged).empty(), damaged);
  }
}

TEST_CASE("a page of format 2, whose keys may have any bytes") {
  const std::vector<Note> notes{{.key = "plain"},
                                {.in_doubt = true, .key = "0 1 \r\n\0"s},
                                {.everywhere = true, .key = "all"}};
  const std::string text = "0 5 plain 1 7 0 1 \r\n\0 2 3 all "s;
  CHECK(note_text(notes[0]) + note_text(notes[1]) + note_text(notes[2]) == text);
  CHECK((read_page(text) == notes));
  CHECK((read_page("") == std::vector<Note>{}));

  for (const std::string& damaged :
       {"0"s, "x 1 k "s, "0 5 pla"s, "0 1 k"s, "0 1 kk "s, "0 0  "s, "0 1 k 0 "s,
        "0 251 " + std::string(251, 'k') + " ", "0 18446744073709551615 k "s}) {
    CHECK_MESSAGE(!read_page(damaged), damaged);
  }
}

}  // namespace
}  // namespace keyway::sharing
