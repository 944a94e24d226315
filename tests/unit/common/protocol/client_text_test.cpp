#include <doctest/doctest.h>

#include <string>

#include "tests/unit/common/protocol/client_conversation.hpp"

namespace keyway::client_test {
namespace {

using namespace std::string_literals;

const std::string bad_format = "CLIENT_ERROR bad command line format\r\n";
const std::string too_large = "SERVER_ERROR object too large for cache\r\n";
const std::string too_long = "CLIENT_ERROR line too long\r\n";
const std::string longest_key(250, 'k');

Conversation refused(const std::string& line, const std::string& error) {
  return {line + "\r\nmn\r\n", "bad | answer", {}, error + "MN\r\n"};
}

TEST_CASE("a classic get is one frame a key") {
  check({
      {"get a\r\n", "get a [vf]", {hit("x")}, "VALUE a 5 1\r\nx\r\nEND\r\n"},
      {"bget a\n", "get a [vf]", {miss()}, "END\r\n"},
      {"  gets  a   b c \r\nget d\0 e\r\n"s,
       "gets a [vfc] | gets b [vfc] | gets c [vfc] | get d [vf]",
       {hit(""), miss(), hit("z"), miss()},
       "VALUE a 5 0 77\r\n\r\nVALUE c 5 1 77\r\nz\r\nEND\r\nEND\r\n"},
      {"gat 9 a b\r\ngats -1 c\r\ngat 9\r\n",
       "gat a [vf] expiry=9 | gat b [vf] expiry=9 | gats c [vfc] expiry=-1 | answer",
       {miss(), miss(), miss()},
       "END\r\nEND\r\nEND\r\n"},
      {"get a " + longest_key + "\r\n",
       "get a [vf] | get " + longest_key + " [vf]",
       {miss(), miss()},
       "END\r\n"},
      refused("get a " + longest_key + "k b", bad_format),
      refused("get", "ERROR\r\n"),
      refused("gat x a", "CLIENT_ERROR invalid exptime argument\r\n"),
  });
}

TEST_CASE("a failed key is an error alone and a miss among others") {
  check({
      {"get a\r\n", "get a [vf]", {timeout()}, "SERVER_ERROR timed out\r\n"},
      {"get a b c\r\n",
       "get a [vf] | get b [vf] | get c [vf]",
       {timeout(), hit("x"), timeout()},
       "VALUE b 5 1\r\nx\r\nEND\r\n"},
  });
}

TEST_CASE("a quiet meta get that fails is a miss, unless it cannot be parsed") {
  const std::string long_get = "mg " + longest_key + "k";
  check({
      {"mg a q k\r\nmg b q\r\nmg c\r\n",
       "mg a | mg b | mg c",
       {timeout(), Reply::invalid("why"), timeout()},
       "SERVER_ERROR timed out\r\n"},
      {long_get + " v q k\r\n" + long_get + " b q\r\nmn\r\n", "bad | bad | answer", {}, "MN\r\n"},
      refused(long_get + " v", bad_format),
      refused(long_get + " q z", bad_format),
      refused(long_get + " q O" + std::string(32, 'o'), bad_format),
      refused(long_get + " b c f h k l q s t u v I L O P T1 N1 R1", bad_format),
  });
}

TEST_CASE("every text read that fails is a miss where the rules say so") {
  const std::string long_key = longest_key + "k";
  check({{"gets a\r\nmg a k O1\r\ntouch a 1\r\n",
          "gets a [vfc] | mg a | touch a expiry=1",
          {timeout(), timeout(), timeout()},
          "END\r\nEN ka O1\r\nSERVER_ERROR timed out\r\n"},
         {"get " + long_key + " a " + long_key + "\r\ngat 1 " + long_key + "\r\n",
          "bad | get a [vf] | bad | bad",
          {hit("x")},
          "VALUE a 5 1\r\nx\r\nEND\r\nEND\r\n"},
         {"mg " + long_key + " k O1 v\r\n", "bad", {}, "EN O1\r\n"},
         refused("touch " + long_key + " 1", bad_format)},
        {.failed_reads_miss = true});
}

TEST_CASE("the cause of an error stays one short line") {
  check({
      {"delete a\r\n", "delete a", {Reply::invalid("x\r\nEND\0"s)}, "CLIENT_ERROR x  END \r\n"},
      {"mg a\r\n",
       "mg a",
       {Reply::failure(Fault::server, std::string(5000, 'e'))},
       "SERVER_ERROR " + std::string(400, 'e') + "\r\n"},
      {"delete a\r\n", "delete a", {Reply::of(Status::failed)}, "SERVER_ERROR unknown cause\r\n"},
  });
}

TEST_CASE("classic writes") {
  check({
      {"set a 1 2 4\r\n\r\n\r\n\r\n", "set a flags=1 expiry=2 value=\r\n\r\n", {}, "STORED\r\n"},
      {"add a 0 0 0\r\n\r\n",
       "add a [E] expiry=0",
       {Reply::of(Status::not_stored)},
       "NOT_STORED\r\n"},
      {"replace a 0 0 1 junk\r\nx\r\n", "replace a [R] expiry=0 value=x", {}, "STORED\r\n"},
      {"append a 0 0 1 noreply\r\nx\r\n", "append a [A] expiry=0 value=x", {timeout()}, ""},
      {"prepend a 0 0 1\r\nx\r\n",
       "prepend a [P] expiry=0 value=x",
       {Reply::of(Status::out_of_memory)},
       "SERVER_ERROR out of memory storing object\r\n"},
      {"cas a 0 0 1 0\r\nx\r\n",
       "cas a expiry=0 cas=0 value=x",
       {Reply::of(Status::exists)},
       "EXISTS\r\n"},
      {"set a 4294967297 2147483648 +1\r\nx\r\n",
       "set a flags=1 expiry=-2147483648 value=x",
       {},
       "STORED\r\n"},
      {"incr a 18446744073709551615\r\n",
       "incr a delta=18446744073709551615",
       {{.number = 12}},
       "12\r\n"},
      {"decr a \t2\tx\r\n",
       "decr a [-] delta=2",
       {Reply::of(Status::non_numeric)},
       "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n"},
      {"touch a 3\r\ntouch b 3\r\n",
       "touch a expiry=3 | touch b expiry=3",
       {hit(""), miss()},
       "TOUCHED\r\nNOT_FOUND\r\n"},
      {"delete noreply\r\ndelete a 0 noreply\r\n", "delete noreply | delete a", {}, "DELETED\r\n"},
      {"set a 0 0 1\r\nxy\r\n", "bad | bad", {}, "CLIENT_ERROR bad data chunk\r\nERROR\r\n"},
      refused("set a -1 0 2\r\nmn", bad_format),
      refused("set a 0 0 2147483646", bad_format),
      refused("set a 0 0 noreply", ""),
      refused("set a 0 0 1 x noreply", "ERROR\r\n"),
      refused("touch " + longest_key + "k 1", bad_format),
      refused("incr a 18446744073709551616", "CLIENT_ERROR invalid numeric delta argument\r\n"),
      refused("delete a 10",
              "CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]\r\n"),
  });
  check({{"delete a 10\r\ndelete a 9 noreply\r\ndelete a 0\r\n",
          "delete a hold=10 | delete a hold=9 | delete a",
          {},
          "DELETED\r\nDELETED\r\n"}},
        {.delete_hold = true});
}

TEST_CASE("a value over the limit is skipped, and set and ms drop the old one") {
  check(
      {{"set a 0 0 3\r\nabc\r\n", "set a expiry=0 value=abc", {}, "STORED\r\n"},
       {"set a 1 2 4\r\nmn\r\n\r\nmn\r\n", "discard: delete a | answer", {}, too_large + "MN\r\n"},
       {"set a 0 0 4 noreply\r\nabcd\r\n", "discard: delete a", {}, ""},
       {"add a 0 0 4\r\nabcd\r\ncas a 0 0 4 1\r\nabcd\r\n", "bad | bad", {}, too_large + too_large},
       {"ms YQ== 4 b q MA C5\r\nabcd\r\n", "discard: delete a", {}, too_large}},
      {.max_value_bytes = 3});
}

TEST_CASE("commands with no key") {
  check({
      {"version\r\nverbosity 1\r\nverbosity 1 noreply\r\n",
       "version | answer | answer",
       {{.value = Blob("1.6.18")}},
       "VERSION 1.6.18\r\nOK\r\n"},
      {"flush_all\r\nflush_all 5 noreply\r\nflush_all -1\r\nflush_all\r\n",
       "flush: flush_all | flush: flush_all expiry=5 | flush: flush_all | flush: flush_all",
       {{}, {}, Reply::invalid("flush_all not allowed"), timeout()},
       "OK\r\nCLIENT_ERROR flush_all not allowed\r\nSERVER_ERROR timed out\r\n"},
      {"stats\r\nstats reset\r\nstats items\r\nstats x y\r\n",
       "stats: stats | stats: stats value=reset | stats: stats value=items | stats: stats value=x",
       {{.value = Blob("pid 1\nname a b\r\n")}, {}, {}, miss()},
       "STAT pid 1\r\nSTAT name a b \r\nEND\r\nRESET\r\nEND\r\nERROR\r\n"},
      {"shutdown\r\nwatch\r\ncache_memlimit 9 noreply\r\n",
       "answer | answer | answer",
       {},
       "ERROR: shutdown not enabled\r\nCLIENT_ERROR administrative commands are not supported\r\n"},
      {"quit\r\nmn\r\n", "close", {}, ""},
      {"POST / HTTP/1.1\r\nflush_all\r\n", "bad, close", {}, ""},
      refused("", "ERROR\r\n"),
      refused("GET a", "ERROR\r\n"),
  });
}

TEST_CASE("meta get and debug") {
  Reply full = hit("xy");
  full.ttl = std::chrono::seconds{30};
  full.last_access = std::chrono::duration<std::uint32_t>{4};
  full.fetched = full.stale = full.won = true;
  check({
      {"mg a t k Oxy v s l h f c u\r\n",
       "mg a [vfctshlu] order=t",
       {full},
       "VA 2 t30 ka Oxy s2 l4 h1 f5 c77 X W\r\nxy\r\n"},
      {"mg a R1 t N2 T3\r\n",
       "mg a [t] expiry=3 create=2 recache=1 order=RtNT",
       {{.token_taken = true, .ttl = Reply::forever}},
       "HD t-1 Z\r\n"},
      {"mg YSBi f k b O\r\nmg a q k\r\n",
       "mg a b [f] | mg a",
       {miss(), miss()},
       "EN kYSBi b O\r\n"},
      {"mg a Px Ly I F1 D2 MZ\r\n", "mg a", {}, "HD\r\n"},
      {"me YQ== b\r\nme a\r\n",
       "me a | me a",
       {{.value = Blob("exp=-1")}, miss()},
       "ME YQ== exp=-1\r\nEN\r\n"},
      refused("mg", "ERROR\r\n"),
      refused("me", bad_format),
      refused("mg a q v v", "CLIENT_ERROR duplicate flag\r\n"),
      refused("mg a \xff", "CLIENT_ERROR duplicate flag\r\n"),
      refused("mg a Tx y", "CLIENT_ERROR invalid flag\r\n"),
      refused("mg a b", "CLIENT_ERROR error decoding key\r\n"),
      refused("mg a Jx Tx Fx", "CLIENT_ERROR bad token in command line format\r\n"),
      refused("mg a q O" + std::string(32, 'o'), "CLIENT_ERROR opaque token too long\r\n"),
      refused("mg a b c f h k l q s t u v I L O P T1 N1 R1",
              "CLIENT_ERROR options flags are too long\r\n"),
  });
}

TEST_CASE("meta writes") {
  check({
      {"ms a 1 F3 T4 k c O1\r\nx\r\n",
       "ms a [c] flags=3 expiry=4 value=x",
       {hit("")},
       "HD ka c77 O1\r\n"},
      {"ms a 0 q\r\n\r\nms a 0 q c ME C5 I\r\n\r\n",
       "ms a | ms a [cE]",
       {{}, Reply::of(Status::not_stored)},
       "NS c0\r\n"},
      {"ms a 0 MR C0 I\r\n\r\n", "ms a [I] cas=0", {Reply::of(Status::exists)}, "EX\r\n"},
      {"ms a 0 MA C0 I\r\n\r\nms a 0 MP C2\r\n\r\n",
       "ms a [A] | ms a [P] cas=2",
       {},
       "HD\r\nHD\r\n"},
      {"ms a 1 q\r\nxy\r\n", "bad | bad", {}, "CLIENT_ERROR bad data chunk\r\nERROR\r\n"},
      refused("ms a 2 q MZ\r\nmn", "CLIENT_ERROR invalid mode for ms M token\r\n"),
      refused("ms a x", bad_format),
      {"md a T5 q\r\nmd a I T5 C0 q k\r\n",
       "md a | md a [I] expiry=5 cas=0",
       {{}, miss()},
       "NF ka\r\n"},
      refused("md a Tx", "CLIENT_ERROR invalid or duplicate flag\r\n"),
      {"ma a\r\nma a q v\r\n", "ma a delta=1 | ma a [v] delta=1", {}, "HD\r\n"},
      {"ma a v N1 t T2 J3 D4 M- C5 c\r\n",
       "ma a [vct-] expiry=2 create=1 order=NtT cas=5 delta=4 initial=3",
       {{.cas = 6, .number = 100, .ttl = std::chrono::seconds{1}}},
       "VA 3 t1 c6\r\n100\r\n"},
      {"ma a c t O1 C0\r\n", "ma a [ct] order=t delta=1", {miss()}, "NF O1\r\n"},
      refused("ma a MZ", "CLIENT_ERROR invalid mode for ma M token\r\n"),
  });
}

TEST_CASE("the meta flags E and x, and N and s on an append") {
  check({
      {"ms a 0 MA N9 s E+07 O1\r\n\r\n",
       "ms a [sA] create=9 new_cas=7",
       {{.size = 4}},
       "HD s4 O1\r\n"},
      {"ms a 1 s c\r\nx\r\n", "ms a [c] value=x", {Reply::of(Status::not_stored)}, "NS s1 c0\r\n"},
      {"md a x E1 F2 T3\r\nmd a E1 F2 T3\r\nma a E2\r\n",
       "md a flags=2 expiry=3 new_cas=1 empties | md a | ma a delta=1 new_cas=2",
       {},
       "HD\r\nHD\r\nHD\r\n"},
      {"mg a N1 E2\r\nmg a E2 x\r\n", "mg a create=1 order=N new_cas=2 | mg a", {}, "HD\r\nHD\r\n"},
      {"mg a v C3\r\nmg a v C4\r\n",
       "mg a [vc] | mg a [vc]",
       {{.cas = 3, .value = Blob("x")}, {.cas = 3, .value = Blob("x")}},
       "HD\r\nVA 1\r\nx\r\n"},
      refused("mg a Ex", "CLIENT_ERROR bad token in command line format\r\n"),
  });
}

TEST_CASE("a line has a limit") {
  constexpr std::size_t limit = 16384;
  const auto padded = [](std::string line, std::size_t size) {
    line.resize(size - 2, ' ');
    return line + "\r\n";
  };
  check({{padded("mn", limit), "answer", {}, "MN\r\n"},
         {padded("mn", limit + 1), "bad, close", {}, too_long},
         {std::string(limit, 'x'), "bad, close", {}, too_long},
         {padded(" gats 1 a", 2 * limit), "gats a [vfc] expiry=1", {miss()}, "END\r\n"},
         {padded("get a", 2 * limit + 1), "bad, close", {}, too_long}},
        {.max_get_line_bytes = 2 * limit});
}

TEST_CASE("an unfinished line is not searched again") {
  const auto codec = make_client_codec('g');
  Request request;
  Reply reply;
  Envelope envelope;
  std::string line = "get a b c";
  std::string_view input = line;
  REQUIRE_FALSE(codec->decode(input, {}, request, reply, envelope));
  line[5] = '\n';
  CHECK_FALSE(codec->decode(input, {}, request, reply, envelope));
}

TEST_CASE("text holds no more than the bytes of a value that have come") {
  const Conversation conversation{"set"};
  Driver driver(conversation, {});
  driver.feed("set a 0 0 2000000\r\n" + std::string(1'000'000, 'x'));
  CHECK(driver.held() == 0);
  driver.feed(std::string(1'000'002, 'x') + "set a 0 0 1000000\r\nx");
  CHECK(driver.held() < 1024);
  CHECK_FALSE(driver.codec().value().space().empty());
}

TEST_CASE("text serves nothing before a login") {
  const std::string unauthenticated = "CLIENT_ERROR unauthenticated\r\n";
  check({{"get a\r\nversion\r\nquit\r\nset a 0 0\r\n",
          "bad | bad | bad | bad",
          {},
          unauthenticated + unauthenticated + unauthenticated + unauthenticated},
         {"set k x y 4\r\nu pw\r\nget a\r\n",
          "login u\0pw | get a [vf]"s,
          {{}, miss()},
          "STORED\r\nEND\r\n"},
         {"set k 0 0 3 noreply\r\nu p\r\nmn\r\n",
          "login u\0p | bad"s,
          {Reply::invalid("")},
          "CLIENT_ERROR authentication failure\r\n" + unauthenticated},
         {"set k 0 0 5\r\nu\0p q\r\n"s,
          "bad",
          {},
          "CLIENT_ERROR bad authentication token format\r\n"},
         {"set k 0 0 3\r\nu pxx", "bad", {}, "CLIENT_ERROR bad command line termination\r\n"},
         {"set k 0 0 4097\r\n", "bad, close", {}, "CLIENT_ERROR authentication token too long\r\n"},
         {"get " + std::string(2044, 'a'), "bad, close", {}, too_long}},
        {.offers_authentication = true, .must_authenticate = true});
}

}  // namespace
}  // namespace keyway::client_test
