#include "tests/unit/common/protocol/server_exchange.hpp"
#include "tests/unit/drain.hpp"

// The exchanges are with memcached 1.6.18, where the key is absent or holds "10" or "hi", with
// flags 5 and CAS 1.
namespace keyway::server_test {
namespace {

using enum Command;

/// What meta and text pools send alike.
std::vector<Exchange> classic_exchanges() {
  return {
      {keyed({.command = get}), "get k\r\n", "END\r\n", "not_found"},
      {keyed({.command = get}), "get k\r\n", "VALUE k 5 2\r\nhi\r\nEND\r\n",
       "ok flags=5 size=2 [hi]"},
      {keyed({.command = get, .want = {.cas = true}}), "gets k\r\n",
       "VALUE k 5 2 1\r\nhi\r\nEND\r\n", "ok flags=5 size=2 cas=1 [hi]"},
      {keyed({.command = gat, .expiry = Expiry{-1}}), "gat -1 k\r\n",
       "VALUE k 5 2\r\nhi\r\nEND\r\n", "ok flags=5 size=2 [hi]"},
      {keyed({.command = gats, .expiry = Expiry{0}}), "gats 0 k\r\n", "END\r\n", "not_found"},
      {keyed({.command = touch, .expiry = Expiry{9}}), "touch k 9\r\n", "TOUCHED\r\n", "ok"},
      {keyed({.command = touch, .expiry = Expiry{0xffffffff}}), "touch k 2147483647\r\n",
       "NOT_FOUND\r\n", "not_found"},
      {keyed({.command = touch, .want = {.flags = true, .cas = true}, .expiry = Expiry{9}}),
       "gats 9 k\r\n", "VALUE k 5 2 1\r\nhi\r\nEND\r\n", "ok flags=5 size=2 cas=1"},
      {{.command = flush_all}, "flush_all\r\n", "OK\r\n", "ok"},
      {{.command = flush_all, .expiry = Expiry{9}}, "flush_all 9\r\n", "OK\r\n", "ok"},
      {{.command = version}, "version\r\n", "VERSION 1.6.18\r\n", "ok [1.6.18]"},
  };
}

std::vector<Exchange> text_exchanges() {
  return {
      {storing({.command = add, .mode = StoreMode::add, .flags = 3, .expiry = Expiry{9}}),
       "add k 3 9 1\r\nx\r\n", "NOT_STORED\r\n", "not_stored"},
      {storing({.command = replace, .mode = StoreMode::replace}), "replace k 0 0 1\r\nx\r\n",
       "STORED\r\n", "ok"},
      {storing({.command = prepend, .mode = StoreMode::prepend, .cas = 0}),
       "prepend k 0 0 1\r\nx\r\n", "STORED\r\n", "ok"},
      {storing({.command = cas, .cas = 0}), "cas k 0 0 1 0\r\nx\r\n", "EXISTS\r\n", "exists"},
      {storing({.command = cas, .cas = 9}), "cas k 0 0 1 9\r\nx\r\n", "NOT_FOUND\r\n", "not_found"},
      {keyed({.command = get, .want = {.ttl = true}}), "get k\r\n", "END\r\n", "not_found"},
      {keyed({.command = meta_get, .want = {.size = true}}), "get k\r\n",
       "VALUE k 5 2\r\nhi\r\nEND\r\n", "ok flags=5 size=2"},
      {keyed({.command = meta_get, .expiry = Expiry{9}}), "touch k 9\r\n", "TOUCHED\r\n", "ok"},
      {keyed({.command = set, .want = {.cas = true}}), "set k 0 0 0\r\n\r\n", "STORED\r\n", "ok"},
      {storing({.command = meta_set, .mode = StoreMode::append}), "append k 0 0 1\r\nx\r\n",
       "NOT_STORED\r\n", "not_stored"},
      {storing({.command = meta_set, .cas = 1}), "cas k 0 0 1 1\r\nx\r\n", "STORED\r\n", "ok"},
      {keyed({.command = meta_delete}), "delete k\r\n", "DELETED\r\n", "ok"},
      {keyed({.command = remove}), "delete k\r\n", "NOT_FOUND\r\n", "not_found"},
      {keyed({.command = decr, .decrement = true, .delta = 1}), "decr k 1\r\n", "9\r\n",
       "ok number=9"},
      {keyed({.command = meta_arithmetic, .cas = 0, .delta = 2}), "incr k 2\r\n", "NOT_FOUND\r\n",
       "not_found"},
  };
}

std::vector<Exchange> meta_exchanges() {
  constexpr Wanted all{true, true, true, true, true, true, true};
  return {
      {keyed({.command = meta_get}), "mg k s O7\r\n", "EN O7\r\n", "not_found"},
      {keyed({.command = meta_get, .no_bump = true}), "mg k s u O7\r\n", "HD s2 O7\r\n",
       "ok size=2"},
      {keyed({.command = meta_get, .want = all}), "mg k v f c h l t O7\r\n",
       "VA 2 f5 c1 h0 l0 t-1 O7\r\nhi\r\n", "ok flags=5 size=2 cas=1 ttl=-1 [hi]"},
      {keyed({.command = meta_get,
              .want = {.value = true, .ttl = true},
              .create = Expiry{30},
              .recache = Expiry{5}}),
       "mg k v N30 R5 t O7\r\n", "VA 0 t30 O7 W\r\n\r\n", "ok won ttl=30"},
      {keyed({.command = meta_get,
              .want = {.ttl = true},
              .expiry_steps = {ExpiryStep::report},
              .expiry = Expiry{9}}),
       "mg k s t T9 O7\r\n", "HD s2 t-1 O7\r\n", "ok size=2 ttl=-1"},
      {keyed({.command = get, .want = {.ttl = true}}), "mg k v f t O7\r\n",
       "VA 2 f5 t-1 O7\r\nhi\r\n", "ok flags=5 size=2 ttl=-1 [hi]"},
      {keyed({.command = meta_delete,
              .empties = true,
              .flags = 2,
              .expiry = Expiry{3},
              .new_cas = 4}),
       "md k x F2 T3 E4 O7\r\n", "HD O7\r\n", "ok"},
      {storing({.command = meta_set,
                .mode = StoreMode::append,
                .want = {.size = true},
                .create = Expiry{5}}),
       "ms k 1 MA N5 s O7\r\nx\r\n", "HD s3 O7\r\n", "ok size=3"},
      {keyed({.command = get}, "a b"), "mg YSBi v f b O7\r\n", "EN O7\r\n", "not_found"},
      {storing({.command = add, .mode = StoreMode::add}), "mn\r\nadd k 0 0 1\r\nx\r\n",
       "MN\r\nNOT_STORED\r\n", "not_stored"},
      {storing({.command = cas, .cas = 9}), "mn\r\ncas k 0 0 1 9\r\nx\r\n", "MN\r\nNOT_FOUND\r\n",
       "not_found"},
      {storing({.command = set}), "ms k 1 O7\r\nx\r\n", "HD O7\r\n", "ok"},
      {storing({.command = set, .flags = 0xffffffff, .expiry = Expiry{-1}}, "\r\n"),
       "ms DQo= 1 F4294967295 T-1 b O7\r\nx\r\n", "HD O7\r\n", "ok"},
      {storing({.command = add, .mode = StoreMode::add, .want = {.cas = true}}),
       "ms k 1 ME c O7\r\nx\r\n", "NS c0 O7\r\n", "not_stored"},
      {storing({.command = append, .mode = StoreMode::append, .cas = 9}),
       "ms k 1 MA C9 O7\r\nx\r\n", "EX O7\r\n", "exists"},
      {storing({.command = meta_set, .want = {.cas = true}, .invalidate = true, .cas = 1}),
       "ms k 1 I c C1 O7\r\nx\r\n", "HD c2 O7\r\n", "ok cas=2"},
      {storing({.command = meta_set, .cas = 0}), "ms k 1 C0 O7\r\nx\r\n", "NF O7\r\n", "not_found"},
      {storing({.command = meta_set, .new_cas = 5}), "ms k 1 E5 O7\r\nx\r\n",
       "CLIENT_ERROR invalid flag\r\n", "invalid [invalid flag]"},
      {keyed({.command = remove}), "md k O7\r\n", "NF O7\r\n", "not_found"},
      {keyed({.command = meta_delete, .cas = 0}), "md k C0 O7\r\n", "EX O7\r\n", "exists"},
      {keyed({.command = meta_delete, .invalidate = true, .expiry = Expiry{9}}), "md k I T9 O7\r\n",
       "HD O7\r\n", "ok"},
      {keyed({.command = decr, .decrement = true, .delta = 1}), "ma k v D1 MD O7\r\n",
       "VA 1 O7\r\n9\r\n", "ok size=1 number=9"},
      {keyed({.command = incr, .delta = 1}), "ma k v D1 O7\r\n",
       "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n", "non_numeric"},
      {keyed({.command = incr, .want = {.cas = true}, .create = Expiry{0}, .initial = 4}),
       "ma k v D0 J4 c N0 O7\r\n", "VA 1 c1 O7\r\n4\r\n", "ok size=1 cas=1 number=4"},
      {keyed({.command = meta_arithmetic, .cas = 9}), "ma k v D0 C9 O7\r\n", "EX O7\r\n", "exists"},
      {keyed({.command = meta_debug}), "me k\r\n", "EN\r\n", "not_found"},
  };
}

TEST_CASE("line codecs exchange what memcached does") {
  check(Protocol::meta, classic_exchanges());
  check(Protocol::text, classic_exchanges());
  check(Protocol::text, text_exchanges());
  check(Protocol::meta, meta_exchanges());
}

TEST_CASE("a meta reply must fit its request") {
  const Request read = keyed({.command = meta_get, .want = {.value = true}});
  const Request write = keyed({.command = set});
  const Request count = keyed({.command = incr});
  const Request debug = keyed({.command = meta_debug}, "a b");
  check(
      Protocol::meta,
      std::vector<Answer>{
          {read, "EN\r\n", "not_found"},
          {read, "VA 1 O7 Z X y3\r\nx\r\n", "ok stale token_taken size=1 [x]"},
          {keyed({.command = meta_get, .want = {.fetched = true, .last_access = true}}),
           "HD s1 h1 l4 O7\r\n", "ok fetched size=1 last_access=4"},
          {read, "VA 17 O7 W\r\n" + std::string(17, 'x') + "\r\nEN O7\r\n",
           "failed overloaded won size=17 [the server's value is too large for limits.buffer_mb]; "
           "not_found"},
          {debug, "ME YSBi exp=-1 la=0\r\n", "ok [exp=-1 la=0]"},
          {debug, "ME a b exp=-1\r\n", "ok [exp=-1]"},
          {debug, "ME a exp=-1\r\n", "mismatch"},
          {read, "EN O8\r\n", "mismatch"},
          {read, "VA 1 O8\r\nx\r\n", "mismatch"},
          {read, "VA 1\r\nx\r\n", "mismatch"},
          {read, "VA 1 O7 O7\r\nx\r\n", "mismatch"},
          {read, "VA 1 O7 kother\r\nx\r\n", "mismatch"},
          {read, "VA -1 O7\r\n", "mismatch"},
          {read, "VA 4294967296 O7\r\n", "mismatch"},
          {read, "VA 1 O7\r\nxy\r\n", "mismatch"},
          {read, "HD O7\r\n", "mismatch"},
          {read, "NF O7\r\n", "mismatch"},
          {read, "END\r\n", "mismatch"},
          {read, "EN O7\n", "mismatch"},
          {read, "\r\n", "mismatch"},
          {read, "EN O7" + std::string(2048, ' ') + "\r\n", "mismatch"},
          {keyed({.command = meta_get, .want = {.flags = true}}), "HD s1 O7\r\n", "mismatch"},
          {write, "HD\r\n",
           "mismatch failed protocol maybe_executed [the server's reply does not fit the request]"},
          {write, "STORED\r\n", "mismatch"},
          {write, "EN\r\n", "mismatch"},
          {write, "EX O7\r\n", "mismatch"},
          {write, "VA 1 O7\r\nx\r\n", "mismatch"},
          {count, "HD O7\r\n", "mismatch"},
          {count, "VA 1 O7\r\nx\r\n", "mismatch"},
          {count, "VA 1 O7\r\n12\r\n", "mismatch"},
      });
}

TEST_CASE("a classic reply must fit its request") {
  const Request read = keyed({.command = get});
  check(Protocol::text,
        std::vector<Answer>{
            {read, "VALUE k 0 7\r\n\r\nEND\r\n\r\nEND\r\n", "ok size=7 [\r\nEND\r\n]"},
            {keyed({.command = decr}), "9  \r\n", "ok number=9"},
            {{.command = stats}, "STAT pid 1\r\nSTAT a\tb c d\r\nEND\r\n", "ok [pid 1\na?b c d\n]"},
            {{.command = stats}, "STAT pid 1\r\nERROR\r\n", "mismatch"},
            {read, "VALUE j 0 1\r\nx\r\nEND\r\n", "mismatch"},
            {read, "VALUE k 0 1\r\nx\r\nVALUE k 0 1\r\nx\r\nEND\r\n", "mismatch"},
            {read, "VALUE k 0 1 2 3\r\nx\r\nEND\r\n", "mismatch"},
            {read, "STORED\r\n", "mismatch"},
            {keyed({.command = gets}), "VALUE k 0 1\r\nx\r\nEND\r\n", "mismatch"},
            {keyed({.command = set}), "EXISTS\r\n", "mismatch"},
            {keyed({.command = remove}), "TOUCHED\r\n", "mismatch"},
            {keyed({.command = incr}), "18446744073709551616\r\n", "mismatch"},
            {{.command = version}, "OK\r\n", "mismatch"},
        });
}

TEST_CASE("statistics are bounded") {
  std::string endless;
  while (endless.size() < 70'000) {
    endless += "STAT name " + std::string(1000, '1') + "\r\n";
  }
  std::string_view input = endless;
  Reply reply;
  CHECK(make_server_codec(Protocol::text, 1)->decode(input, {.command = stats}, opaque, reply) ==
        Decoded::mismatch);
}

TEST_CASE("error lines say whose fault it was, and whether the server is still in step") {
  const Request read = keyed({.command = meta_get});
  const Request write = keyed({.command = set});
  check(Protocol::meta,
        std::vector<Answer>{
            {write, "SERVER_ERROR object too large for cache\r\n", "too_large"},
            {write, "SERVER_ERROR out of memory storing object\r\n", "out_of_memory"},
            {write, "SERVER_ERROR out of memory reading request\r\n", "mismatch"},
            {write, "SERVER_ERROR a\rb\x1b\xff\r\n", "failed server maybe_executed [a?b??]"},
            {read, "SERVER_ERROR out of memory\r\n", "failed server [out of memory]"},
            {read, "SERVER_ERROR " + std::string(600, 'e') + "\r\n",
             "failed server [" + std::string(512, 'e') + "]"},
            {read, "CLIENT_ERROR unauthenticated\r\n",
             "failed server [the server refuses access (see the pool's auth): unauthenticated]"},
            {read, "ERROR\r\n",
             "failed server [the server lacks meta commands: set the pool's protocol to text]"},
            {read, "ERROR Too many open connections\r\n",
             "mismatch failed server [Too many open connections]"},
            {write, "ERROR\r\n", "mismatch"},
            {write, "CLIENT_ERROR bad data chunk\r\n", "mismatch"},
            {write, "CLIENT_ERROR bad command line format\r\n", "mismatch"},
            {{.command = flush_all},
             "CLIENT_ERROR flush_all not allowed\r\n",
             "invalid [flush_all not allowed]"},
        });
}

TEST_CASE("a classic store on a meta pool does not take a reply that came twice") {
  const Request request = storing({.command = add, .mode = StoreMode::add});
  CHECK(outcome_of(Protocol::meta, request, "MN\r\nSTORED\r\nSTORED\r\n")
            .starts_with("ok; mismatch"));
}

TEST_CASE("an add that may be too large goes as a classic one, which spares the old value") {
  Request request = keyed({.command = add,
                           .mode = StoreMode::add,
                           .want = {.cas = true},
                           .value = Blob(std::string(1048576, 'x'))});
  const auto codec = make_server_codec(Protocol::meta, max_value_bytes);
  OutputQueue output;
  codec->encode(request, opaque, output);
  CHECK(drain(output).starts_with("mn\r\nadd k 0 0 1048576\r\n"));
  request.value = {};
  std::string_view input = "MN\r\nSTORED\r\nSTORED\r\n";
  Reply reply;
  CHECK(codec->decode(input, request, opaque, reply) == Decoded::reply);
  CHECK(reply.ok());
  CHECK(codec->decode(input, request, opaque + 1, reply) == Decoded::mismatch);
}

TEST_CASE("plain classic reads merge") {
  const auto meta = make_server_codec(Protocol::meta, max_value_bytes);
  const Request first = keyed({.command = get}, "a");
  const Request second = keyed({.command = gets}, "b");
  const Request with_ttl = keyed({.command = get, .want = {.ttl = true}});
  CHECK(meta->merges(first));
  CHECK(meta->merges(second));
  CHECK_FALSE(meta->merges(with_ttl));
  CHECK_FALSE(meta->merges(keyed({.command = get}, "a b")));
  CHECK_FALSE(meta->merges(keyed({.command = meta_get, .want = {.value = true}})));
  CHECK_FALSE(meta->merges(keyed({.command = gat, .expiry = Expiry{1}})));
  const auto text = make_server_codec(Protocol::text, 1);
  CHECK(text->merges(with_ttl));
  CHECK(text->merges(keyed({.command = meta_get, .want = {.value = true}})));
  CHECK_FALSE(text->merges(keyed({.command = meta_get, .want = {.size = true}})));
  CHECK_FALSE(make_server_codec(Protocol::binary, 1)->merges(first));

  OutputQueue output;
  meta->encode_merged(std::array{&first, &first}, output);
  meta->encode_merged(std::array{&first, &second}, output);
  CHECK_EQ(drain(output), "get a a\r\ngets a b\r\n");
}

TEST_CASE("merged reads yield their hits and then their end") {
  const auto outcome = [](const std::string& bytes) {
    return at_every_split(Protocol::meta, bytes,
                          [](ServerCodec& codec, std::string_view& input, std::string_view& key,
                             Reply& reply) { return codec.decode_merged(input, key, reply); });
  };
  CHECK_EQ(outcome("VALUE a 1 2 3\r\nhi\r\nVALUE bb 0 0 4\r\n\r\nEND\r\n"),
           "a: ok flags=1 size=2 cas=3 [hi]; bb: ok cas=4; ok");
  CHECK_EQ(
      outcome("VALUE a 0 17\r\n" + std::string(17, 'x') + "\r\nEND\r\n"),
      "a: failed overloaded size=17 [the server's value is too large for limits.buffer_mb]; ok");
  CHECK_EQ(outcome("SERVER_ERROR busy\r\n"), "failed server [busy]");
  CHECK(outcome("VALUE a 0 1\r\nxx\r\n").starts_with("mismatch"));
  CHECK(outcome("VALUE " + std::string(251, 'k') + " 0 0\r\n\r\n").starts_with("mismatch"));
}

TEST_CASE("the rest of a value can be read straight into place") {
  const auto codec = make_server_codec(Protocol::text, max_value_bytes);
  const Request request = keyed({.command = get});
  Reply reply;
  std::string_view input = "VALUE k 0 4\r\nab";
  REQUIRE(codec->decode(input, request, opaque, reply) == Decoded::need_more);
  const std::span<char> space = codec->value_space();
  REQUIRE_EQ(space.size(), 2);
  space[0] = space[1] = 'c';
  input = {space.data(), space.size()};
  REQUIRE(codec->decode(input, request, opaque, reply) == Decoded::need_more);
  CHECK(codec->value_space().empty());
  input = "\r\nEND\r\n";
  REQUIRE(codec->decode(input, request, opaque, reply) == Decoded::reply);
  CHECK_EQ(describe(reply), "ok size=4 [abcc]");
}

TEST_CASE("a text login leaves no password on a server that wants none") {
  OutputQueue output;
  make_server_codec(Protocol::meta, 1)->encode_login("u", "pw", output);
  CHECK_EQ(drain(output), "set keyway:login 0 -1 4\r\nu pw\r\n");
  CHECK_EQ(login_outcome(Protocol::meta, "STORED\r\n"), "ok");
  CHECK_EQ(login_outcome(Protocol::meta, "CLIENT_ERROR authentication failure\r\n"),
           "failed server [the server refused the login: CLIENT_ERROR authentication failure]");
  CHECK(login_outcome(Protocol::meta, "END\r\n").starts_with("mismatch"));
}

}  // namespace
}  // namespace keyway::server_test
