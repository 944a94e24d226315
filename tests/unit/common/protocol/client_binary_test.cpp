#include <doctest/doctest.h>

#include <cstdint>
#include <string>

#include "common/protocol/binary_format.hpp"
#include "tests/unit/common/protocol/client_conversation.hpp"

namespace keyway::client_test {
namespace {

using namespace std::string_literals;
using binary::Code;
using Op = binary::Opcode;

struct Body {
  std::string key;
  std::string extras;
  std::string value;
  std::uint64_t cas = 0;
};

std::string big_endian(std::uint64_t number, int size) {
  std::string bytes;
  for (int shift = 8 * (size - 1); shift >= 0; shift -= 8) {
    bytes += static_cast<char>(number >> shift);
  }
  return bytes;
}

std::string packet(char magic, Op opcode, Code code, const Body& body) {
  const std::string rest = body.extras + body.key + body.value;
  return std::string{magic, static_cast<char>(opcode)} + big_endian(body.key.size(), 2) +
         big_endian(body.extras.size(), 1) + '\0' + big_endian(static_cast<unsigned>(code), 2) +
         big_endian(rest.size(), 4) + "OPAQ" + big_endian(body.cas, 8) + rest;
}

std::string ask(Op opcode, const Body& body = {}) {
  return packet('\x80', opcode, Code::ok, body);
}

std::string done(Op opcode, const Body& body = {}) {
  return packet('\x81', opcode, Code::ok, body);
}

std::string error(Op opcode, Code code, const std::string& text) {
  return packet('\x81', opcode, code, {.value = text});
}

std::string claiming(std::uint32_t body_size, std::string request) {
  return request.replace(8, 4, big_endian(body_size, 4));
}

Conversation fatal(Op opcode, const Body& body) {
  return {ask(opcode, body) + ask(Op::noop),
          "bad, close",
          {},
          error(opcode, Code::invalid_arguments, "Invalid arguments")};
}

const std::string five = big_endian(5, 4);
const std::string flags_and_expiry = big_endian(1, 4) + big_endian(0xffffffff, 4);
constexpr auto unassigned = Op{0x1b};

TEST_CASE("binary reads") {
  check({
      {ask(Op::get, {"a"}), "get a [vfc]", {hit("xy")}, done(Op::get, {"", five, "xy", 77})},
      {ask(Op::get_key_quiet, {"a b", "", "", 9}),
       "get a b [vfc]",
       {hit("")},
       done(Op::get_key_quiet, {"a b", five, "", 77})},
      {ask(Op::get, {"a"}) + ask(Op::get_quiet, {"a"}) + ask(Op::get_key, {"a"}),
       "get a [vfc] | get a [vfc] | get a [vfc]",
       {miss(), miss(), miss()},
       error(Op::get, Code::not_found, "Not found") +
           packet('\x81', Op::get_key, Code::not_found, {"a"})},
      {ask(Op::touch, {"a", five, "ignored"}) + ask(Op::gat_key, {"a", five}),
       "touch a [fc] expiry=5 | gat a [vfc] expiry=5",
       {hit("x"), hit("x")},
       done(Op::touch, {"", five, "", 77}) + done(Op::gat_key, {"a", five, "x", 77})},
  });
}

TEST_CASE("binary writes") {
  const Body item{"a", flags_and_expiry, "xyz"};
  const std::string stored = " flags=1 expiry=4294967295 value=xyz";
  const std::string counter = big_endian(2, 8) + big_endian(3, 8);
  const Reply not_stored = Reply::of(Status::not_stored);
  check({
      {ask(Op::set, item) + ask(Op::set_quiet, item),
       "set a [c]" + stored + " | set a [c]" + stored,
       {hit("")},
       done(Op::set, {.cas = 77})},
      {ask(Op::add_quiet, item),
       "add a [cE]" + stored,
       {not_stored},
       error(Op::add_quiet, Code::exists, "Data exists for key.")},
      {ask(Op::replace, item),
       "replace a [cR]" + stored,
       {not_stored},
       error(Op::replace, Code::not_found, "Not found")},
      {ask(Op::add, {"a", std::string(8, '\0'), "", 9}),
       "cas a [c] expiry=0 cas=9",
       {miss()},
       error(Op::add, Code::not_found, "Not found")},
      {ask(Op::append, {"a", "", "x", 9}),
       "append a [cA] cas=9 value=x",
       {not_stored},
       error(Op::append, Code::not_stored, "Not stored.")},
      {ask(Op::prepend_quiet, {"a"}), "prepend a [cP]", {}, ""},
      {ask(Op::remove, {"a", "", "", 9}), "delete a cas=9", {hit("")}, done(Op::remove)},
      {ask(Op::increment, {"a", counter + five}),
       "incr a [c] create=5 delta=2 initial=3",
       {{.cas = 8, .number = 3}},
       done(Op::increment, {.value = big_endian(3, 8), .cas = 8})},
      {ask(Op::decrement_quiet, {"a", counter + big_endian(0xffffffff, 4)}),
       "decr a [c-] delta=2",
       {Reply::of(Status::non_numeric)},
       error(Op::decrement_quiet, Code::non_numeric,
             "Non-numeric server-side value for incr or decr")},
      fatal(Op::remove, {"a", five}),
  });
  check({{ask(Op::remove, {"a", five}), "delete a hold=5", {}, done(Op::remove)}},
        {.delete_hold = true});
  check({{ask(Op::set_quiet, {"a", flags_and_expiry, "xyz", 9}) +
              ask(Op::append, {"a", "", "xyz"}) + ask(Op::noop),
          "discard: delete a | bad | answer",
          {},
          error(Op::set_quiet, Code::too_large, "Too large.") +
              error(Op::append, Code::too_large, "Too large.") + done(Op::noop)}},
        {.max_value_bytes = 2});
}

TEST_CASE("a binary failure has a status and a cause") {
  const auto failing = [](const Reply& reply, Code code) {
    return Conversation{ask(Op::get_key, {"a"}) + ask(Op::remove_quiet, {"a"}),
                        "get a [vfc] | delete a",
                        {reply, reply},
                        error(Op::get_key, code, "why") + error(Op::remove_quiet, code, "why")};
  };
  check({failing(Reply::failure(Fault::down, "why"), Code::temporary_failure),
         failing(Reply::failure(Fault::overloaded, "why"), Code::busy),
         failing(Reply::failure(Fault::unsupported, "why"), Code::not_supported),
         failing(Reply::failure(Fault::server, "why"), Code::temporary_failure),
         failing(Reply::failure(Fault::refused, "why"), Code::internal_error),
         failing(Reply::failure(Fault::server, "why"), Code::temporary_failure),
         failing(Reply::invalid("why"), Code::invalid_arguments)});
}

TEST_CASE("a binary read that fails is a miss if it is quiet or ends a run of quiet ones") {
  const std::string long_key(251, 'k');
  const std::string timed_out = error(Op::get, Code::temporary_failure, "timed out");
  check({
      {ask(Op::get_quiet, {"a"}) + ask(Op::gat_key_quiet, {"b", five}) + ask(Op::get_key, {"c"}) +
           ask(Op::get, {"d"}),
       "get a [vfc] | gat b [vfc] expiry=5 | get c [vfc] | get d [vfc]",
       {timeout(), Reply::invalid("why"), timeout(), timeout()},
       packet('\x81', Op::get_key, Code::not_found, {"c"}) + timed_out},
      {ask(Op::get_quiet, {"a"}) + ask(Op::noop) + ask(Op::get, {"b"}),
       "get a [vfc] | answer | get b [vfc]",
       {timeout(), timeout()},
       done(Op::noop) + timed_out},
      {ask(Op::get_key_quiet, {long_key}) +
           ask(Op::gat_quiet, {std::string(65'535, 'k'), five, "x"}) +
           ask(Op::get_key, {long_key}) + ask(Op::noop),
       "bad | bad | bad | answer",
       {},
       error(Op::get_key, Code::not_found, "") + done(Op::noop)},
      fatal(Op::get_quiet, {long_key, five}),
      fatal(Op::remove_quiet, {long_key}),
  });
  check({{ask(Op::get, {"a"}) + ask(Op::gat, {long_key, five}) + ask(Op::touch, {"a", five}),
          "get a [vfc] | bad | touch a [fc] expiry=5",
          {timeout(), timeout()},
          error(Op::get, Code::not_found, "Not found") +
              error(Op::gat, Code::not_found, "Not found") +
              error(Op::touch, Code::temporary_failure, "timed out")}},
        {.failed_reads_miss = true});
  check({{ask(Op::get_quiet, {long_key}),
          "bad, close",
          {},
          error(Op::get_quiet, Code::authentication_error, "Auth failure.")}},
        {.offers_authentication = true, .must_authenticate = true, .failed_reads_miss = true});
}

TEST_CASE("binary commands with no key") {
  check({
      {ask(Op::version) + ask(Op::quit),
       "version | close",
       {{.value = Blob("1.6.18")}},
       done(Op::version, {.value = "1.6.18"}) + done(Op::quit)},
      {ask(Op::quit_quiet) + ask(Op::noop), "close", {}, ""},
      {ask(Op::flush_quiet, {"", five}) + ask(Op::flush) + ask(Op::flush),
       "flush: flush_all expiry=5 | flush: flush_all | flush: flush_all",
       {{}, {}, Reply::invalid("")},
       done(Op::flush) + error(Op::flush, Code::authentication_error, "Auth failure.")},
      {ask(Op::stat) + ask(Op::stat, {"x"}),
       "stats: stats | stats: stats value=x",
       {{.value = Blob("pid 1\n\nname a b\n")}, miss()},
       done(Op::stat, {"pid", "", "1"}) + done(Op::stat, {"name", "", "a b"}) + done(Op::stat) +
           error(Op::stat, Code::not_found, "Not found")},
  });
}

TEST_CASE("bad binary frames") {
  check({
      {ask(unassigned, {"key", five, "value"}) + ask(Op::sasl_authenticate, {"PLAIN", "", "x"}) +
           ask(Op::noop),
       "bad | bad | answer",
       {},
       error(unassigned, Code::unknown_command, "Unknown command") +
           error(Op::sasl_authenticate, Code::unknown_command, "Unknown command") + done(Op::noop)},
      {ask(Op::noop) + done(Op::noop), "answer | bad, close", {}, done(Op::noop)},
      {claiming(1, ask(Op::get, {"abc"})),
       "bad, close",
       {},
       error(Op::get, Code::unknown_command, "Unknown command")},
      fatal(Op::get, {std::string(251, 'k')}),
      fatal(Op::get_quiet, {"a", "", "x"}),
      fatal(Op::set, {"", flags_and_expiry}),
      fatal(Op::increment, {"a", five}),
      fatal(Op::quit_quiet, {"a"}),
  });
}

TEST_CASE("a binary body of 4 GiB is refused and not kept") {
  const Conversation conversation{claiming(0xffffffff, ask(Op::set, {"a", flags_and_expiry}))};
  Driver driver(conversation, {});
  driver.feed(conversation.input + std::string(1'000'000, 'x'));
  CHECK(driver.output() == error(Op::set, Code::too_large, "Too large."));
  CHECK(driver.held() == 0);
}

TEST_CASE("binary serves only SASL and version before a login") {
  const auto denied = [](Op opcode) {
    return error(opcode, Code::authentication_error, "Auth failure.");
  };
  const Body login{"PLAIN", "", "\0u\0pw"s};
  check({{ask(Op::sasl_list_mechanisms) + ask(Op::version) + ask(Op::get_quiet, {"a"}),
          "answer | version | bad, close",
          {{.value = Blob("1.6.18")}},
          done(Op::sasl_list_mechanisms, {.value = "PLAIN"}) +
              done(Op::version, {.value = "1.6.18"}) + denied(Op::get_quiet)},
         {ask(Op::sasl_authenticate, {"plain", "", "u\0u\0pw"s}) + ask(Op::noop),
          "login u\0pw | answer"s,
          {},
          done(Op::sasl_authenticate, {.value = "Authenticated"}) + done(Op::noop)},
         {ask(Op::sasl_authenticate, login) + ask(Op::noop),
          "login u\0pw | bad, close"s,
          {Reply::invalid("")},
          denied(Op::sasl_authenticate) + denied(Op::noop)},
         {ask(Op::sasl_authenticate, {"PLAIN"}) + ask(Op::sasl_step, login),
          "answer | login u\0pw"s,
          {},
          error(Op::sasl_authenticate, Code::authentication_continue, "") +
              done(Op::sasl_step, {.value = "Authenticated"})},
         {ask(Op::sasl_step, login) + ask(Op::sasl_authenticate, {"CRAM-MD5"}) +
              ask(Op::sasl_authenticate, {"PLAIN", "", "u\0pw"s}),
          "bad | bad | bad",
          {},
          denied(Op::sasl_step) + denied(Op::sasl_authenticate) + denied(Op::sasl_authenticate)},
         {ask(Op::sasl_authenticate, {"PLAIN", "", std::string(4097, 'x')}) + ask(Op::version),
          "bad | version",
          {{.value = Blob("1.6.18")}},
          error(Op::sasl_authenticate, Code::out_of_memory, "Out of memory") +
              done(Op::version, {.value = "1.6.18"})}},
        {.offers_authentication = true, .must_authenticate = true});
}

}  // namespace
}  // namespace keyway::client_test
