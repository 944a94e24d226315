// Each command's meaning. The expected replies are memcached 1.6.45's, but for the delete hold and
// the differences that docs/store.md lists.

#include <doctest/doctest.h>

#include <algorithm>
#include <array>
#include <sstream>
#include <string>

#include "tests/unit/common/store/test_store.hpp"

namespace keyway::store_test {
namespace {

using namespace std::string_view_literals;

/// Steps are separated by `|`. Each is a command on one key with flags in the meta style, then `>`
/// and the reply; without that, the reply must be `ok`. `=x` is the value, `H` the hold, and `C` a
/// CAS relative to the last one seen (`C0` is zero itself). `wait N` moves the clock.
struct Script {
  std::string_view name;
  std::string_view steps;
};

constexpr auto scripts = std::to_array<Script>({
    {"flags and size",
     "get > miss|set =abc F4294967295|get v f s > ok =abc f4294967295 s3|"
     "set =xyz F7|get v f > ok =xyz f7|set =xyz|get f > ok f0|set|get s > ok s0"},
    {"add and replace",
     "replace =a > not_stored|add =b|add =c > not_stored|get v > ok =b|"
     "replace =dd|get v > ok =dd|delete|delete > miss|get > miss"},
    {"append and prepend keep flags and expiry",
     "append =a > not_stored|prepend =a C+0 > not_stored|set =b F3 T50|append =c F9 T9|"
     "prepend =a|get v f t > ok =abc f3 t50"},
    {"append with a CAS",
     "set =a|set =a|append =b C+1 > exists|append =b C-1 I > exists|append =b C+0|"
     "append =c C0|get v > ok =abc"},
    {"compare and store",
     "cas =a C+1 > miss|set =a|cas =b C+1 > exists|cas =b C0 > exists|"
     "cas =b C+0|cas =c C-1 > exists|touch T9|cas =d C+0|get v > ok =d"},
    {"relative expiry", "set =a T10|wait 9|get t > ok t1|wait 1|get > miss|add =b"},
    {"absolute expiry",
     "set =a T2592000|get t > ok t2592000|set =a T1800000020|get t > ok t20|"
     "set =a T2592001|get > miss|set =a T99999999999|wait 99999|get"},
    {"negative expiry", "set =a|set =b T-1|get > miss|set =a|gat T-1 v > ok =a|get > miss"},
    {"touch",
     "touch T5 > miss|set =a T5|touch T0|wait 9|mg t h > ok t-1 h1|gat T3 t > ok t3|"
     "wait 3|get > miss"},
    {"counters",
     "incr D1 > miss|set =98 F7 T50|incr D1 n > ok n99|incr D1 n > ok n100|"
     "decr D95 n > ok n5|get v f t > ok =5   f7 t50|decr D6 n > ok n0|"
     "set =18446744073709551615|incr D2 n > ok n1|set|incr D1 > non_numeric"},
    {"counters and CAS",
     "set =1|incr D1 C+1 > exists|incr D1 C+0|cas =5 C-1 > exists|"
     "incr D1 C0 n > ok n3"},
    {"counters made on a miss",
     "ma D1 N30 J5 t n > ok t30 n5|ma D1 T80 t N5 n > ok t80 n6|"
     "ma D1 t T70 > ok t80|get t > ok t70|delete|ma t N30 > ok t-1"},
    {"a counter stays stale until it grows", "set =8|md I|incr D1|mg > ok X W|incr D1|mg"},
    {"immediate flush", "set =a|flush_all|get > miss|set =b|get|flush_all T-1|get > miss"},
    {"delayed flush",
     "set =a|flush_all T5|wait 3|get|set =b|wait 1|get > miss|set =c|get > miss|"
     "wait 1|get > miss|set =d|get"},
    {"a delayed flush needs no traffic", "set =a|flush_all T5|wait 60|get > miss|set =b|get"},
    {"a flush replaces one to come",
     "flush_all T5|flush_all|set =a|wait 9|get|flush_all T5|"
     "flush_all T50|wait 9|get"},
    {"a later flush revives nothing", "set =a|flush_all T5|wait 9|flush_all T50|get > miss"},
    {"invalidation",
     "md I > miss|set =a T100|md I T30|cas =b C+0 > exists|get v > ok =a X|"
     "mg t > ok t30 X W|mg > ok X Z|md I|mg > ok X W|set =b|mg"},
    {"delete with a CAS", "set =a|md C+1 > exists|md C0 > exists|md C+0 T5|get > miss"},
    {"a late store",
     "set =a|set =a T50|ms =b C-1 I T9 F3|mg v t f > ok =b t50 f3 X W|"
     "ms =c C-1 I|mg > ok X Z|ms =d C+1 I > exists|ms =d C0 I > exists|"
     "ms =e C+0 I|mg"},
    {"items made on a miss",
     "mg N30 t s h > ok t30 s0 h0 W|mg N9 t h > ok t30 h1 Z|delete|"
     "mg t N30 > ok t-1 W|delete|mg N30 T99 t > ok t99 W|delete|"
     "mg T99 N30 t > ok t30 W|delete|mg N-1 > ok W|mg > miss"},
    {"early recache",
     "set =a T50|mg R50|mg R0|mg R-1|mg R51 > ok W|mg R51 > ok Z|set =a|mg R9|"
     "set =a T50|mg R30 T10|mg t T20 R30 > ok t10 W"},
    {"access history",
     "set =a|wait 5|mg h l u > ok h0 l5|mg h l > ok h0 l5|wait 2|"
     "mg h l > ok h1 l2|set =b|add =c > not_stored|mg h > ok h0"},
    {"debug",
     "me > miss|set =a T100 F5|wait 3|"
     "me v > ok =exp=97 la=3 cas=1 fetch=no cls=1 size=65|set =a|get|"
     "me v > ok =exp=-1 la=0 cas=2 fetch=yes cls=1 size=61"},
    {"delete hold",
     "delete H10 > miss|add =a|delete H10|get > miss|add =b > not_stored|"
     "replace =b > not_stored|append =b > not_stored|cas =b C+0 > miss|"
     "incr D1 > miss|ma N0 > not_stored|mg N9 > miss|delete > miss|wait 9|"
     "add =b > not_stored|wait 1|add =b"},
    {"what ends a hold",
     "set =a|delete H10|set =b|replace =c|delete H10|flush_all|add =d|"
     "delete H0|add =e"},
    {"too large",
     "set =a|add =123456789012345678901 > too_large|"
     "cas =123456789012345678901 C+0 > too_large|"
     "append =12345678901234567890 > not_stored|get v > ok =a|"
     "set =123456789012345678901 > too_large|get > miss|"
     "set =a|ms =123456789012345678901 > too_large|get > miss"},
    {"a chosen CAS",
     "ms =a F7 E70 c > ok c70|append =b E60 c > ok c60|get v f > ok =ab f7|cas =8 C+0 c > ok c3|"
     "ma D1 E50 c > ok c50|ma D1 c > ok c6|md I E40|mg c v > ok c40 =10 X W|flush_all|"
     "mg N9 E30 c > ok c30 W|mg N9 E20 c > ok c30 Z|ms =a E0|cas =b C0 > exists"},
    {"choosing the CAS leaves the rest of an item",
     "set =1 F7 T50|get|wait 3|md I E9|mg u v f t h l > ok =1 f7 t47 h1 l3 X W|"
     "set =1|md I|mg > ok X W|ma D1 E8|mg c > ok c8 X Z"},
    {"emptying",
     "md x > miss|set =a F7 T50|md x C+1 > exists|md x|get s f t c > ok s0 f0 t-1 c1|"
     "md x F3 T9 E5|get f t c > ok f3 t9 c5|set =a|md I x|mg s > ok s0 X W|mg > ok X Z"},
    {"an append that creates",
     "append =a F7 T9 N50 C+1 s > ok s1|prepend =b N9 s > ok s2|get v f t > ok =ba f7 t50|"
     "delete H9|append =a N9 > not_stored"},
});

void add_step(Request& request, ExpiryStep step) {
  *std::ranges::find(request.expiry_steps, ExpiryStep::none) = step;
}

void apply_flag(Request& request, const std::string& flag, std::uint64_t last_cas) {
  const std::string text = flag.substr(1);
  const auto number = [&text] { return std::stoll(text); };
  switch (flag.front()) {
    case '=':
      request.value = Blob(text);
      break;
    case 'F':
      request.flags = static_cast<std::uint32_t>(number());
      break;
    case 'C':
      request.cas = text == "0" ? 0 : last_cas + number();
      break;
    case 'D':
      request.delta = number();
      break;
    case 'J':
      request.initial = number();
      break;
    case 'H':
      request.hold = Expiry{number()};
      break;
    case 'T':
      request.expiry = Expiry{number()};
      add_step(request, ExpiryStep::update);
      break;
    case 'N':
      request.create = Expiry{number()};
      add_step(request, ExpiryStep::create);
      break;
    case 'R':
      request.recache = Expiry{number()};
      add_step(request, ExpiryStep::recache);
      break;
    case 't':
      add_step(request, ExpiryStep::report);
      break;
    case 'I':
      request.invalidate = true;
      break;
    case 'u':
      request.no_bump = true;
      break;
    case 'x':
      request.empties = true;
      break;
    case 'E':
      request.new_cas = number();
      break;
    default:
      break;
  }
}

std::string field(const Reply& reply, char flag) {
  switch (flag) {
    case 'v':
      return " =" + std::string(reply.value.view());
    case 'f':
      return " f" + std::to_string(reply.flags);
    case 's':
      return " s" + std::to_string(reply.size);
    case 't':
      return reply.ttl ? " t" + std::to_string(reply.ttl->count()) : " no ttl";
    case 'h':
      return reply.fetched ? " h1" : " h0";
    case 'l':
      return " l" + std::to_string(reply.last_access.count());
    case 'c':
      return " c" + std::to_string(reply.cas);
    case 'n':
      return " n" + std::to_string(reply.number);
    default:
      return "";
  }
}

std::string show(const Reply& reply, std::string_view flags) {
  constexpr std::array statuses = {"ok",          "miss",      "not_stored",    "exists",
                                   "non_numeric", "too_large", "out_of_memory", "invalid",
                                   "failed"};
  std::string text = statuses.at(static_cast<std::size_t>(reply.status));
  for (const char flag : flags) {
    text += field(reply, flag);
  }
  return text + (reply.stale ? " X" : "") + (reply.won ? " W" : "") +
         (reply.token_taken ? " Z" : "");
}

Request request_named(const std::string& name) {
  Request request = request_for(command_named(name).value_or(Command::version), "k");
  constexpr std::array modes = {"set", "add", "replace", "append", "prepend"};
  const auto* mode = std::ranges::find(modes, name);
  request.mode = static_cast<StoreMode>(mode == modes.end() ? 0 : mode - modes.begin());
  request.decrement = name == "decr";
  return request;
}

void play(const Script& script) {
  // One shard, so that successive CAS values differ by one.
  TestStore store({.memory_bytes = mib, .max_value_bytes = 20});
  std::uint64_t last_cas = 0;
  std::istringstream steps{std::string(script.steps)};
  for (std::string step; std::getline(steps, step, '|');) {
    const std::size_t arrow = step.find(" > ");
    std::istringstream words(step.substr(0, arrow));
    std::string word;
    words >> word;
    if (word == "wait") {
      words >> word;
      store.wait(std::stoll(word));
      continue;
    }
    Request request = request_named(word);
    std::string flags;
    while (words >> word) {
      apply_flag(request, word, last_cas);
      flags += word.front();
    }
    const Reply reply = store.run(request);
    last_cas = reply.cas != 0 ? reply.cas : last_cas;
    INFO(std::string(script.name), ": ", step);
    CHECK(show(reply, flags) == (arrow == std::string::npos ? "ok" : step.substr(arrow + 3)));
  }
}

TEST_CASE("store: commands mean what they mean in memcached") {
  std::ranges::for_each(scripts, play);
}

TEST_CASE("store: what counts as a number") {
  // The value, and what it is after an increment: the same if it is no number.
  constexpr auto cases = std::to_array<std::array<std::string_view, 2>>({
      {" 5", "6 "},
      {"\t5", "6 "},
      {"5\n", "6 "},
      {"5 x", "6  "},
      {"5\0x"sv, "6  "},
      {"+5", "6 "},
      {"-0", "1 "},
      {"0000000000000000000005", "6                     "},
      {"-18446744073709551615", "2                    "},
      {"5x", "5x"},
      {"-5", "-5"},
      {"+", "+"},
      {"  ", "  "},
      {"0x5", "0x5"},
      {"18446744073709551616", "18446744073709551616"},
      {"9223372036854775808 -", "9223372036854775808 -"},
  });
  TestStore store({});
  Request increment = request_for(Command::incr, "k");
  increment.delta = 1;
  for (const auto& pair : cases) {
    store.set("k", pair[0]);
    CHECK(store.run(increment).status == (pair[0] == pair[1] ? Status::non_numeric : Status::ok));
    CHECK(std::string(store.get("k").value.view()) == std::string(pair[1]));
  }
  store.set("k", "1" + std::string(599'999, ' '));
  CHECK(store.run(increment).status == Status::non_numeric);
}

TEST_CASE("store: me gives memcached's slab class") {
  TestStore store({});
  const auto ends_with = [&store](std::size_t size, std::string_view text) {
    store.set("k", std::string(size, 'x'));
    return store.run(request_for(Command::meta_debug, "k")).value.view().ends_with(text);
  };
  CHECK(ends_with(40, "cls=2 size=100"));
  CHECK(ends_with(10'000, "cls=22 size=10060"));
  CHECK(ends_with(600'000, "cls=39 size=600060"));
}

TEST_CASE("store: statistics") {
  TestStore store({.memory_bytes = 8 * mib});
  store.set("brief", "a", 1);
  store.set("kept", "a");
  store.set("kept", "bb");
  store.wait(1);
  store.get("brief");
  CHECK(store.counts().curr_items == 1);
  CHECK(store.counts().total_items == 3);
  CHECK(store.counts().get_expired == 1);
  CHECK(store.counts().expired_unfetched == 1);
  CHECK(store.counts().limit_maxbytes == 8 * mib);

  store.reset_stats();
  CHECK(store.counts().total_items == 0);
  CHECK(store.counts().bytes == 21 + 4 + 2);

  store.run(request_for(Command::flush_all, ""));
  store.get("kept");
  CHECK(store.counts().curr_items == 0);
  CHECK(store.counts().bytes == 0);
  CHECK(store.counts().get_flushed == 1);
}

}  // namespace
}  // namespace keyway::store_test
