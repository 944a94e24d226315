#include "common/protocol/base64.hpp"
#include "tests/unit/common/protocol/server_exchange.hpp"

namespace keyway::server_test {
namespace {

using enum Command;

TEST_CASE("what a pool cannot express is an obstacle that names the cause") {
  struct Row {
    Request request;
    /// The first letters of the protocols that carry it.
    std::string_view carriers;
    std::string_view cause;
  };
  const std::vector<Row> table{
      {keyed({.command = get}, ""), "", "empty key"},
      {keyed({.command = get}, std::string(250, '\t')), "mbt", ""},
      {keyed({.command = get}, std::string(186, ' ')), "mb", "key"},
      {keyed({.command = get}, std::string(187, ' ')), "b", "key"},
      {keyed({.command = get}, "a\r"), "mb", "key"},
      {keyed({.command = get}, "a\n"), "mb", "key"},
      {keyed({.command = get}, {"a\0", 2}), "mb", "key"},
      {keyed({.command = remove, .hold = Expiry{5}}), "", "hold"},
      {keyed({.command = meta_get, .want = {.ttl = true}}), "m", "flag t"},
      {keyed({.command = meta_get, .want = {.fetched = true}}), "m", "flags h and l"},
      {keyed({.command = meta_get, .no_bump = true}), "m", "flag u"},
      {keyed({.command = meta_get, .create = Expiry{5}}), "m", "flag N"},
      {keyed({.command = meta_get, .recache = Expiry{5}}), "m", "flag R"},
      {keyed({.command = meta_set, .want = {.cas = true}}), "mb", "flag c"},
      {keyed({.command = meta_set, .invalidate = true}), "mbt", ""},
      {keyed({.command = meta_set, .invalidate = true, .cas = 1}), "m", "flag I"},
      {keyed({.command = append, .mode = StoreMode::append, .cas = 1}), "mb", "CAS"},
      {keyed({.command = meta_delete, .cas = 0}), "mb", "CAS"},
      {keyed({.command = meta_delete, .invalidate = true}), "m", "flag I"},
      {keyed({.command = incr, .create = Expiry{0}}), "mb", "counter"},
      {keyed({.command = meta_arithmetic, .expiry = Expiry{5}}), "m", "flag T"},
      {keyed({.command = meta_debug}), "m", "me "},
      {keyed({.command = meta_debug}, "a\r\nEN"), "", "me "},
      {keyed({.command = meta_set, .new_cas = 5}), "m", "flag E"},
      {keyed({.command = meta_delete, .empties = true}), "m", "flag x"},
      {keyed({.command = meta_set, .mode = StoreMode::append, .create = Expiry{5}}), "m", "flag N"},
      {keyed({.command = meta_set, .mode = StoreMode::append, .want = {.size = true}}), "m",
       "flag s"},
  };
  for (const Row& row : table) {
    for (const Protocol protocol : {Protocol::meta, Protocol::binary, Protocol::text}) {
      const char letter = std::string_view("mbt")[static_cast<std::size_t>(protocol)];
      const std::string found(obstacle(protocol, row.request).value_or(""));
      INFO("row ", &row - table.data(), ", protocol ", letter, ": ", found);
      CHECK_EQ(found.empty(), row.carriers.find(letter) != std::string_view::npos);
      CHECK((found.empty() || found.find(row.cause) != std::string::npos));
    }
  }
}

TEST_CASE("a flag is an obstacle before the release that brought it") {
  const auto first_to_carry = [](const Request& request) {
    Release release{1, 6, 10};
    while (release <= protocol_level && obstacle(release, request)) {
      ++release.patch;
    }
    return release.text();
  };
  CHECK_EQ(first_to_carry({.command = meta_delete, .invalidate = true}), "1.6.10");
  CHECK_EQ(first_to_carry({.command = meta_get, .want = {.size = true}}), "1.6.10");
  CHECK_EQ(first_to_carry({.command = meta_set, .create = Expiry{5}}), "1.6.20");
  CHECK_EQ(first_to_carry({.command = meta_set, .want = {.size = true}}), "1.6.20");
  CHECK_EQ(first_to_carry({.command = meta_delete, .empties = true}), "1.6.27");
  CHECK_EQ(first_to_carry({.command = meta_arithmetic, .new_cas = 1}), "1.6.27");
}

TEST_CASE("only a version of memcached is a release") {
  const auto read = [](std::string_view version) {
    return Release::parse(version).value_or(Release{}).text();
  };
  CHECK_EQ(read("1.4.25 Ubuntu"), "1.4.25");
  CHECK_EQ(read("1.6.9-rc1"), "1.6.9");
  CHECK_EQ(read("1.6"), "1.6.0");
  for (const std::string_view other :
       {"", "1", "0.5.0", "twemproxy-0.5.0", "41.0.0 mcrouter", "1.999.0"}) {
    CHECK_EQ(read(other), "0.0.0");
  }
}

TEST_CASE("base64 keys are encoded strictly and decoded as leniently as by memcached") {
  std::array<char, 8> buffer{};
  const auto encode = [&](std::string_view bytes) {
    return std::string(buffer.data(), base64::encode(bytes, buffer.data()));
  };
  const auto decode = [&](std::string_view text) {
    return std::string(base64::decode(text, buffer).value_or("invalid"));
  };
  CHECK_EQ(encode("a"), "YQ==");
  CHECK_EQ(encode("ab"), "YWI=");
  CHECK_EQ(encode("abc\xfb\xff\xff"), "YWJj+///");
  CHECK_EQ(decode("YWJj+///"), "abc\xfb\xff\xff");
  CHECK_EQ(decode("YQ==YWJj"), "a");
  CHECK_EQ(decode("Y!W=j"), "a`");
  for (const std::string_view bad : {"", "!", "YWJ", "Y===", "YWJjYWJjYWJj"}) {
    CHECK_EQ(decode(bad), "invalid");
  }
}

}  // namespace
}  // namespace keyway::server_test
